import { isUtf8 } from 'node:buffer';
import { check } from '../core/failure.ts';
import { Cursor, sized, varint } from './cursor.ts';
import { checkForm } from './form.ts';
import { type Frame, type Header, header, headOf, parseLines, withHeaders } from './frame.ts';

export const SEQUENCE_TYPE = 'application/x-sdsp-frames';

const FORMAT_CODES = ['', 'vcdiff', 'json-patch', 'diffe'];
const CHECKSUM_CODES = ['', 'crc32:bytes', 'crc32:jcs', 'sha256:bytes', 'sha256:jcs'];
const DEFLATED = 0x20;
const HAS_ID = 0x40;
const HAS_LINES = 0x80;

/** A header that fits no field goes into the lines, whatever its form. */
export function encodeFrame(frame: Frame, withId = true): Buffer {
  if (frame.raw) return frame.raw;
  const { objectId = '', serial, epochVersion, checksum = '' } = headOf(frame);
  const [, checksumKind = '', digest = ''] = /^(crc32:\w+(?=:.{8}$)|sha256:\w+):([0-9a-f]+)$/.exec(checksum) ?? [];
  const format = Math.max(FORMAT_CODES.indexOf(header(frame, 'X-Delta-Format') ?? ''), 0);
  const code = Math.max(CHECKSUM_CODES.indexOf(checksumKind), 0);
  const deflated = header(frame, 'Content-Encoding') === 'deflate-raw';
  const inFields = ['X-Object-Id', 'X-Object-Serial', 'X-Epoch-Version']
    .concat(format ? 'X-Delta-Format' : [], code ? 'X-Object-Checksum' : [], deflated ? 'Content-Encoding' : [])
    .map((name) => [name, undefined]);
  const lines = withHeaders(frame, Object.fromEntries(inFields)).headers.map((each) => each.join(': '));
  return Buffer.concat([
    Buffer.of(
      format | (code << 2) | (deflated ? DEFLATED : 0) | (withId ? HAS_ID : 0) | (lines.length ? HAS_LINES : 0),
    ),
    varint(serial),
    varint(epochVersion),
    Buffer.from((withId ? objectId.replaceAll('-', '') : '') + (code ? digest : ''), 'hex'),
    lines.length ? sized(Buffer.from(lines.join('\n'))) : Buffer.alloc(0),
    frame.payload,
  ]);
}

export function spellsOutId(bytes: Buffer): boolean {
  return (bytes[0] & HAS_ID) !== 0;
}

export function decodeFrame(bytes: Buffer, impliedId?: string): Frame {
  const cursor = new Cursor(bytes);
  const flags = cursor.byte();
  const headers: Header[] = [
    ['X-Object-Serial', String(cursor.varint())],
    ['X-Epoch-Version', String(cursor.varint())],
  ];
  const spelled = flags & HAS_ID ? cursor.take(16).toString('hex') : undefined;
  const id = spelled?.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-') ?? impliedId;
  check(id, 'a frame whose object id is known', 'one that leaves it out, with none implied', 'ENC-2');
  headers.push(['X-Object-Id', id]);
  const code = (flags >> 2) & 7;
  check(code <= 4, 'a checksum code up to 4', String(code), 'ENC-2');
  if (code)
    headers.push(['X-Object-Checksum', `${CHECKSUM_CODES[code]}:${cursor.take(code > 2 ? 32 : 4).toString('hex')}`]);
  if (flags & 3) headers.push(['X-Delta-Format', FORMAT_CODES[flags & 3]]);
  if (flags & DEFLATED) headers.push(['Content-Encoding', 'deflate-raw']);
  const lines = flags & HAS_LINES ? cursor.take(cursor.varint()) : undefined;
  check(!lines || isUtf8(lines), 'header lines in UTF-8', 'other bytes', 'ENC-2');
  const frame = {
    headers: headers.concat(lines ? parseLines(lines.toString().split('\n')) : []),
    payload: cursor.take(),
  };
  checkForm(frame);
  return frame;
}

export function encodeSequence(frames: Frame[]): Buffer {
  return Buffer.concat([Buffer.of(0xf5, 1), ...frames.map((frame) => sized(encodeFrame(frame)))]);
}

export function decodeSequence(bytes: Buffer): Frame[] {
  const cursor = new Cursor(bytes);
  const start = cursor.take(2).toString('hex');
  check(start === 'f501', 'a sequence, which starts with f501', start, 'ENC-1');
  const frames: Frame[] = [];
  while (cursor.left) frames.push(decodeFrame(cursor.take(cursor.varint())));
  return frames;
}
