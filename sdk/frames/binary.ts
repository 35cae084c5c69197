import { concat, decodeUtf8, encodeUtf8, fromHex, toHex } from '../bytes.ts';
import { SdspError, toSdspError } from '../errors.ts';
import { checkLimit, type Limits } from '../limits.ts';
import { Cursor, varint } from './cursor.ts';
import { type Frame, PROTOCOL_VERSION } from './frame.ts';
import { fromHeaders, fromLines, type Header, invalidFrame, toHeaders, toLines } from './headers.ts';

export const FRAMES_TYPE = 'application/x-sdsp-frames';
/** No UTF-8 text holds this byte. */
export const FRAMES_MAGIC = 0xf5;
export const DEFLATE = 'deflate-raw';

const FORMATS = [undefined, 'vcdiff', 'json-patch', 'diffe'];
const CHECKSUMS = [undefined, 'crc32:bytes:', 'crc32:jcs:', 'sha256:bytes:', 'sha256:jcs:'];
const DEFLATED = 0x20;
const HAS_ID = 0x40;
const HAS_LINES = 0x80;

/** Everything of the binary form that comes before the payload. The object id is left out if it equals `impliedId`. */
export function encodeHead(frame: Frame, impliedId?: string): Uint8Array {
  const { objectId, serial, epochVersion, format, checksum, encoding, ...rest } = frame;
  const formatCode = Math.max(FORMATS.indexOf(format), 0);
  const checksumCode = checksum ? CHECKSUMS.findIndex((prefix) => prefix && checksum.startsWith(prefix)) : 0;
  const lines: Partial<Frame> = rest;
  if (!formatCode) lines.format = format;
  if (encoding !== DEFLATE) lines.encoding = encoding;
  const headers = toHeaders(lines);

  let flags = formatCode | (checksumCode << 2) | (encoding === DEFLATE ? DEFLATED : 0);
  const parts = [varint(serial), varint(epochVersion)];
  if (objectId !== impliedId) {
    flags |= HAS_ID;
    parts.push(fromHex(objectId.replaceAll('-', '')));
  }
  if (checksum) parts.push(fromHex(checksum.slice(checksum.lastIndexOf(':') + 1)));
  if (headers.length) {
    flags |= HAS_LINES;
    const text = encodeUtf8(toLines(headers, '\n'));
    parts.push(varint(text.length), text);
  }
  return concat([Uint8Array.of(flags), ...parts]);
}

export function encodeFrame(frame: Frame, impliedId?: string): Uint8Array {
  return concat([encodeHead(frame, impliedId), frame.payload]);
}

/** A WebSocket message: a number that says whose frame it is, and then the frame. */
export function encodeTagged(tag: number, frame: Frame, impliedId?: string): Uint8Array {
  return concat([varint(tag), encodeHead(frame, impliedId), frame.payload]);
}

/** Reads all that is left of `cursor` as one frame, whose payload is a view of the same bytes. */
export function decodeFrame(cursor: Cursor, limits: Limits, impliedId?: string): Frame {
  const flags = cursor.byte();
  const checksumCode = (flags >> 2) & 7;
  if (checksumCode >= CHECKSUMS.length) invalidFrame('unknown checksum');
  const serial = cursor.varint();
  const epochVersion = cursor.varint();
  let headers: Header[] = [];
  if (flags & HAS_ID) {
    headers = [['X-Object-Id', toHex(cursor.take(16)).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')]];
  }
  const checksum = CHECKSUMS[checksumCode]?.concat(toHex(cursor.take(checksumCode < 3 ? 4 : 32)));
  if (flags & HAS_LINES) {
    const length = cursor.varint();
    checkLimit("The size of a frame's headers", length, limits, 'maxHeaderBytes');
    try {
      headers = headers.concat(fromLines(decodeUtf8(cursor.take(length))));
    } catch (error) {
      throw toSdspError(error, 'invalid-frame', 'Malformed frame');
    }
  }
  checkLimit("A frame's payload", cursor.left, limits, 'maxObjectBytes');
  return fromHeaders(headers, {
    objectId: flags & HAS_ID ? undefined : impliedId,
    serial,
    epochVersion,
    format: FORMATS[flags & 3],
    encoding: flags & DEFLATED ? DEFLATE : undefined,
    checksum,
    payload: cursor.take(cursor.left),
  });
}

export function checkVersion(version: unknown): void {
  if (version !== PROTOCOL_VERSION) {
    throw new SdspError('unsupported-version', `Got sdsp version ${Number(version)}, not 1; upgrade the older side`);
  }
}

/** The self-contained form, for files, logs and request bodies. */
export function encodeFrames(frames: readonly Frame[]): Uint8Array {
  const parts: Uint8Array[] = [Uint8Array.of(FRAMES_MAGIC, PROTOCOL_VERSION)];
  for (const frame of frames) {
    const head = encodeHead(frame);
    parts.push(varint(head.length + frame.payload.length), head, frame.payload);
  }
  return concat(parts);
}

export function* decodeFrames(bytes: Uint8Array, limits: Limits): Generator<Frame> {
  const cursor = new Cursor(bytes);
  if (cursor.byte() !== FRAMES_MAGIC) invalidFrame('wrong first byte');
  checkVersion(cursor.byte());
  while (cursor.left) yield decodeFrame(new Cursor(cursor.take(cursor.varint())), limits);
}
