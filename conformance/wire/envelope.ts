import { check, parseObject, show } from '../core/failure.ts';
import { decodeFrame, encodeFrame } from './binary.ts';
import { crc32 } from './checksum.ts';
import { Cursor, sized } from './cursor.ts';
import type { Frame } from './frame.ts';
import { fromJson, toJson } from './json.ts';

export function sealBinary(channel: string, frame: Frame, version = 1): Buffer {
  const body = Buffer.concat([Buffer.of(0xf6, version), sized(Buffer.from(channel)), encodeFrame(frame)]);
  return Buffer.concat([body, Buffer.from(crc32(body), 'hex')]);
}

export function sealText(channel: string, frame: Frame, version = 1): Buffer {
  const body = JSON.stringify({ sdsp: version, channel, frame: toJson(frame) }).slice(0, -1);
  return Buffer.from(`${body},"crc32":"${crc32(Buffer.from(body))}"}`);
}

/** Reads a pipe message of either kind. */
export function unseal(message: Buffer): { channel: string; frame: Frame } {
  const binary = message[0] === 0xf6;
  const start = binary ? Buffer.of(0xf6, 1) : Buffer.from('{"sdsp":1');
  const found = message.subarray(0, start.length);
  check(
    found.equals(start),
    'a pipe message of version 1',
    `one that starts with hex ${found.toString('hex')}`,
    'ENC-4',
  );
  const body = message.subarray(0, binary ? -4 : -20);
  const ending = message.subarray(body.length).toString(binary ? 'hex' : 'utf8');
  const expected = binary ? crc32(body) : `,"crc32":"${crc32(body)}"}`;
  check(ending === expected, `a pipe message that ends with ${show(expected)}`, show(ending), 'ENC-4');
  if (!binary) {
    const { channel, frame } = parseObject(message.toString(), 'a pipe message', 'ENC-4');
    return { channel, frame: fromJson(frame ?? {}) };
  }
  const cursor = new Cursor(body.subarray(2));
  return { channel: cursor.take(cursor.varint()).toString(), frame: decodeFrame(cursor.take()) };
}
