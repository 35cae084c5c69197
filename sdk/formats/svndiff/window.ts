import { concat } from '../../bytes.ts';
import { SdspError } from '../../errors.ts';
import { checkLimit } from '../../limits.ts';
import { hasText } from '../shared/binary.ts';
import type { ObjectLimit } from '../shared/output.ts';
import type { ByteReader } from '../shared/reader.ts';
import { Cursor, damaged, encodeIntegers, MAX_INTEGER_BYTES } from './integers.ts';
import { packSection, unpackSection } from './section.ts';

export const MAGIC = 'SVN';
export type Version = 0 | 1;

/** Makes the next `targetLength` bytes from one view of the source. */
export interface Window {
  sourceOffset: number;
  sourceLength: number;
  targetLength: number;
  instructions: Uint8Array;
  data: Uint8Array;
}

const MAX_INSTRUCTION_BYTES = 1 + 2 * MAX_INTEGER_BYTES;

export function encodeWindow(window: Window, version: Version): Uint8Array {
  const sections = [window.instructions, window.data].map((plain) => (version === 1 ? packSection(plain) : plain));
  const sizes = sections.map((section) => section.length);
  return concat([
    encodeIntegers([window.sourceOffset, window.sourceLength, window.targetLength, ...sizes]),
    ...sections,
  ]);
}

export async function readVersion(reader: ByteReader): Promise<Version> {
  const header = await reader.take(MAGIC.length + 1);
  const version = header.at(MAGIC.length);
  if (!hasText(header, MAGIC) || version === undefined) throw damaged(`does not start with ${MAGIC} and a version`);
  if (version === 0 || version === 1) return version;
  const name = version === 2 ? '2 (LZ4)' : version;
  throw new SdspError(
    'unsupported-version',
    `svndiff version ${name} cannot be read; make the delta in version 0 or 1`,
  );
}

/** A window's five numbers, or undefined at the end of the delta. */
async function readNumbers(reader: ByteReader): Promise<number[] | undefined> {
  const bytes: number[] = [];
  for (let missing = 5; missing > 0 && bytes.length < 5 * MAX_INTEGER_BYTES; ) {
    // Each number has at least one more byte, so this never takes too much.
    const piece = await reader.take(missing);
    if (piece.length === 0) break;
    bytes.push(...piece);
    for (const byte of piece) if (byte < 128) missing--;
  }
  if (bytes.length === 0) return undefined;
  const cursor = new Cursor(Uint8Array.from(bytes));
  return Array.from({ length: 5 }, () => cursor.integer());
}

/** The delta's windows after its header, each checked against the limit before its bytes are read. */
export async function* readWindows(reader: ByteReader, version: Version, limits: ObjectLimit): AsyncGenerator<Window> {
  const readSection = async (storedSize: number, most: number): Promise<Uint8Array> => {
    const checkSize = (size: number, slack = 0): void => {
      if (size > most + slack) throw damaged('has a section that is too long for its window');
      checkLimit('A section of an svndiff window', size - slack, limits, 'maxObjectBytes');
    };
    // zlib can make a section a little longer.
    checkSize(storedSize, version === 1 ? 64 + Math.floor(storedSize / 8) : 0);
    const stored = await reader.take(storedSize);
    if (stored.length < storedSize) throw damaged(`is cut short after ${reader.position} bytes`);
    return version === 1 ? unpackSection(stored, checkSize) : stored;
  };

  let viewStart = 0;
  let viewEnd = 0;
  for (let numbers = await readNumbers(reader); numbers; numbers = await readNumbers(reader)) {
    const [sourceOffset, sourceLength, targetLength, instructionsSize, dataSize] = numbers;
    checkLimit('An svndiff window', Math.max(sourceLength, targetLength), limits, 'maxObjectBytes');
    // An empty view may state any offset.
    if (sourceLength > 0) {
      if (sourceOffset < viewStart || sourceOffset + sourceLength < viewEnd)
        throw damaged('moves its source view back');
      viewStart = sourceOffset;
      viewEnd = sourceOffset + sourceLength;
    }
    const instructions = await readSection(instructionsSize, targetLength * MAX_INSTRUCTION_BYTES);
    yield { sourceOffset, sourceLength, targetLength, instructions, data: await readSection(dataSize, targetLength) };
  }
}
