import { concat, encodeUtf8 } from '../../bytes.ts';
import { SdspError } from '../../errors.ts';
import { hasText, viewOf } from '../shared/binary.ts';
import type { ByteReader } from '../shared/reader.ts';
import { checkVersionAndHash, HASH_BYTES, VERSION_AND_HASH } from './signature.ts';

const MAGIC = 'OCTODELTA';
/** Ends with the length of the result's hash, in four bytes. */
const BEFORE_HASH = `${MAGIC}${VERSION_AND_HASH}\x14\0\0\0`;
const AFTER_HASH = '>>>';
const COPY = 0x60;
const DATA = 0x80;

/** A copy from the base or, with no `baseOffset`, data that follows the command in the delta. */
export interface Command {
  baseOffset: number | undefined;
  length: number;
}

export function deltaHeader(resultHash: Uint8Array): Uint8Array {
  return concat([encodeUtf8(BEFORE_HASH), resultHash, encodeUtf8(AFTER_HASH)]);
}

export function encodeCommand({ baseOffset, length }: Command): Uint8Array {
  const numbers = baseOffset === undefined ? [length] : [baseOffset, length];
  const bytes = new Uint8Array(1 + 8 * numbers.length);
  bytes[0] = baseOffset === undefined ? DATA : COPY;
  for (const [i, number] of numbers.entries()) viewOf(bytes).setBigInt64(1 + 8 * i, BigInt(number), true);
  return bytes;
}

function damaged(problem: string): SdspError {
  return new SdspError('invalid-delta', `The Octodiff delta ${problem}; fetch it or make it again`);
}

export async function takeExactly(reader: ByteReader, length: number): Promise<Uint8Array> {
  const bytes = await reader.take(length);
  if (bytes.length < length) throw damaged(`is cut short after ${reader.position} bytes`);
  return bytes;
}

/** Returns the SHA-1 that the result must have. */
export async function readDeltaHeader(reader: ByteReader): Promise<Uint8Array> {
  if (!hasText(await reader.take(MAGIC.length), MAGIC)) throw damaged(`does not start with ${MAGIC}`);
  const hashStart = BEFORE_HASH.length - MAGIC.length;
  const rest = await takeExactly(reader, hashStart + HASH_BYTES + AFTER_HASH.length);
  checkVersionAndHash(rest, 0, 'delta');
  if (!hasText(rest, BEFORE_HASH.slice(MAGIC.length)) || !hasText(rest, AFTER_HASH, hashStart + HASH_BYTES)) {
    throw damaged('has a damaged header');
  }
  return Uint8Array.from(rest.subarray(hashStart, hashStart + HASH_BYTES));
}

async function readNumber(reader: ByteReader): Promise<number> {
  const number = Number(viewOf(await takeExactly(reader, 8)).getBigUint64(0, true));
  if (!Number.isSafeInteger(number)) throw damaged(`has an impossible number at byte ${reader.position - 8}`);
  return number;
}

/** Undefined at the end of the delta. After a data command, the caller must take its bytes. */
export async function readCommand(reader: ByteReader): Promise<Command | undefined> {
  const [kind] = await reader.take(1);
  if (kind === undefined) return undefined;
  if (kind !== COPY && kind !== DATA) throw damaged(`has an unknown command at byte ${reader.position - 1}`);
  return { baseOffset: kind === COPY ? await readNumber(reader) : undefined, length: await readNumber(reader) };
}
