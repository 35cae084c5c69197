// BSDIFF40: a header of 32 bytes, then three bzip2 streams. They hold the control entries, the bytes to add
// to the base's, and the bytes to insert as they are.
import { concat, encodeUtf8 } from '../../bytes.ts';
import { SdspError } from '../../errors.ts';
import { checkLimit } from '../../limits.ts';
import { hasText, viewOf } from '../shared/binary.ts';
import type { ObjectLimit } from '../shared/output.ts';
import { compress, decompress } from './bzip2.ts';
import type { Libbzip2 } from './libbzip2.ts';

const MAGIC = 'BSDIFF40';
const HEADER_BYTES = 32;
const ENTRY_BYTES = 24;
const SIGN_BIT = 0x8000_0000;

/** Add `add` bytes to the base's, insert `insert` bytes, then move by `seek` in the base. */
export interface Entry {
  add: number;
  insert: number;
  seek: number;
}

/** A delta with its control stream opened, and the other two still compressed. */
export interface Container {
  targetSize: number;
  control: Uint8Array;
  added: Uint8Array;
  inserted: Uint8Array;
}

export function damaged(problem: string): SdspError {
  return new SdspError('invalid-delta', `The bsdiff delta ${problem}; fetch it or make it again`);
}

/** Numbers have eight bytes, little-endian, as a sign and a magnitude. */
function encodeNumbers(numbers: readonly number[]): Uint8Array {
  const bytes = new Uint8Array(8 * numbers.length);
  const view = viewOf(bytes);
  for (const [i, number] of numbers.entries()) {
    view.setUint32(8 * i, Math.abs(number), true);
    view.setUint32(8 * i + 4, Math.floor(Math.abs(number) / 2 ** 32) + (number < 0 ? SIGN_BIT : 0), true);
  }
  return bytes;
}

function readNumber(view: DataView, at: number): number {
  const high = view.getUint32(at + 4, true);
  const magnitude = (high & ~SIGN_BIT) * 2 ** 32 + view.getUint32(at, true);
  if (!Number.isSafeInteger(magnitude)) throw damaged('holds an impossibly large number');
  return high >= SIGN_BIT ? -magnitude : magnitude;
}

/** `control` has the three numbers of each entry in turn. */
export function writeContainer(
  library: Libbzip2,
  control: number[],
  added: Uint8Array,
  inserted: Uint8Array,
): Uint8Array<ArrayBuffer> {
  const streams = [encodeNumbers(control), added, inserted].map((bytes) => compress(library, bytes));
  const sizes = encodeNumbers([streams[0].length, streams[1].length, added.length + inserted.length]);
  return concat([encodeUtf8(MAGIC), sizes, ...streams]);
}

/** The control stream's size is not stated, so it gets more room until it fits. */
function openControl(library: Libbzip2, stream: Uint8Array, targetSize: number, limits: ObjectLimit): Uint8Array {
  const most = ENTRY_BYTES * (targetSize + 1);
  // bsdiff spends an entry only on a match of over 8 bytes, so its entries take under 3 times the target's size.
  const allowed = Math.min(most, 3 * limits.maxObjectBytes + 2 * ENTRY_BYTES);
  for (let room = 65_536 + 16 * stream.length; ; room *= 8) {
    const control = decompress(library, stream, Math.min(room, allowed));
    if (control === 'damaged') throw damaged('has a control stream that is not whole bzip2');
    if (control !== 'too-long') return control;
    if (room < allowed) continue;
    if (allowed < most) checkLimit('A third of the control stream', Infinity, limits, 'maxObjectBytes');
    throw damaged('has more control entries than its target has bytes');
  }
}

export function readContainer(library: Libbzip2, delta: Uint8Array, limits: ObjectLimit): Container {
  if (!hasText(delta, MAGIC)) throw damaged(`does not start with ${MAGIC}`);
  if (delta.length < HEADER_BYTES) throw damaged('ends inside its header');
  const [controlSize, addedSize, targetSize] = [8, 16, 24].map((at) => readNumber(viewOf(delta), at));
  if (Math.min(controlSize, addedSize, targetSize) < 0) throw damaged('has a negative size in its header');
  const addedStart = HEADER_BYTES + controlSize;
  const insertedStart = addedStart + addedSize;
  if (insertedStart > delta.length) throw damaged('is shorter than its header says');
  checkLimit(`The patched object of ${targetSize} bytes`, targetSize, limits, 'maxObjectBytes');
  return {
    targetSize,
    control: openControl(library, delta.subarray(HEADER_BYTES, addedStart), targetSize, limits),
    added: delta.subarray(addedStart, insertedStart),
    inserted: delta.subarray(insertedStart),
  };
}

/** Throws unless the entries make exactly the target's size. */
export function* entriesOf({ control, targetSize }: Container): Generator<Entry> {
  if (control.length % ENTRY_BYTES !== 0) throw damaged('ends inside a control entry');
  const view = viewOf(control);
  let made = 0;
  for (let at = 0; at < control.length; at += ENTRY_BYTES) {
    const add = readNumber(view, at);
    const insert = readNumber(view, at + 8);
    made += add + insert;
    if (add < 0 || insert < 0 || made > targetSize)
      throw damaged('has a control entry that reaches outside its target');
    yield { add, insert, seek: readNumber(view, at + 16) };
  }
  if (made < targetSize) throw damaged(`makes only ${made} of its target's ${targetSize} bytes`);
}
