import { concat, decodeUtf8, encodeUtf8, fromHex, toHex } from '../../sdk/bytes.ts';
import { checkVersion, decodeFrame, encodeHead } from '../../sdk/frames/binary.ts';
import { Cursor, varint } from '../../sdk/frames/cursor.ts';
import { type Frame, PROTOCOL_VERSION } from '../../sdk/frames/frame.ts';
import { invalidFrame } from '../../sdk/frames/headers.ts';
import { fromJsonFrame, toJsonFrame } from '../../sdk/frames/json.ts';
import type { Limits } from '../../sdk/limits.ts';
import { crc32Hex } from '../../sdk/object/checksum.ts';

// Each message ends with a CRC of itself. The object's checksum does not cover headers, and a snapshot
// whose serial was damaged would make every later frame look like a repeat.

/** No UTF-8 text holds this byte. */
export const PIPE_MAGIC = 0xf6;
const TEXT_START = '{"sdsp":';
const TEXT_END_LENGTH = ',"crc32":"00000000"}'.length;

export interface Envelope {
  channel: string;
  bytes: number;
  decode(limits: Limits): Frame;
}

export function sealBinary(channel: string, frame: Frame): Uint8Array {
  const name = encodeUtf8(channel);
  const start = Uint8Array.of(PIPE_MAGIC, PROTOCOL_VERSION);
  const message = concat([start, varint(name.length), name, encodeHead(frame), frame.payload, new Uint8Array(4)]);
  message.set(fromHex(crc32Hex(message.subarray(0, -4))), message.length - 4);
  return message;
}

export function sealText(channel: string, frame: Frame): string {
  const open = JSON.stringify({ sdsp: PROTOCOL_VERSION, channel, frame: toJsonFrame(frame) }).slice(0, -1);
  return `${open},"crc32":"${crc32Hex(encodeUtf8(open))}"}`;
}

function damaged(): never {
  return invalidFrame('the message was damaged on the pipe');
}

function openBinary(message: Uint8Array): Envelope {
  if (message.length < 8 || crc32Hex(message.subarray(0, -4)) !== toHex(message.subarray(-4))) damaged();
  // A copy, since the carrier may use its buffer again.
  const cursor = new Cursor(new Uint8Array(message.subarray(1, -4)));
  checkVersion(cursor.byte());
  const channel = decodeUtf8(cursor.take(cursor.varint()));
  const rest = cursor.take(cursor.left);
  return { channel, bytes: message.length, decode: (limits) => decodeFrame(new Cursor(rest), limits) };
}

function openText(message: string): Envelope {
  const covered = encodeUtf8(message.slice(0, -TEXT_END_LENGTH));
  if (message.slice(-TEXT_END_LENGTH) !== `,"crc32":"${crc32Hex(covered)}"}`) damaged();
  const { sdsp, channel, frame } = JSON.parse(message);
  checkVersion(sdsp);
  return { channel, bytes: covered.length + TEXT_END_LENGTH, decode: (limits) => fromJsonFrame(frame, limits) };
}

/** Undefined for a message that is not ours, since a carrier may have other traffic. Throws on a damaged one. */
export function openEnvelope(message: unknown): Envelope | undefined {
  // A carrier of lines may leave the line end on.
  if (typeof message === 'string') return message.startsWith(TEXT_START) ? openText(message.trimEnd()) : undefined;
  let bytes: Uint8Array;
  if (ArrayBuffer.isView(message)) bytes = new Uint8Array(message.buffer, message.byteOffset, message.byteLength);
  else if (message instanceof ArrayBuffer) bytes = new Uint8Array(message);
  else return undefined;
  if (bytes[0] === PIPE_MAGIC) return openBinary(bytes);
  // Some carriers, MQTT for one, hand over text as bytes.
  return bytes[0] === 0x7b ? openEnvelope(new TextDecoder().decode(bytes)) : undefined;
}
