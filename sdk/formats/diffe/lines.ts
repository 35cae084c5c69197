import { SdspError } from '../../errors.ts';
import { mix } from '../align/twins.ts';
import { viewOf } from '../shared/binary.ts';
import { NEWLINE } from './script.ts';

/** Aligning takes over a hundred bytes for each line, however short. */
const MOST_LINES = 4_000_000;

/** A text's lines, each with its newline. */
export class Lines {
  readonly bytes: Uint8Array;
  readonly count: number;
  /** Where each line starts, and then where the text ends. */
  readonly starts: number[] = [0];
  readonly hashes: number[] = [];
  readonly #view: DataView;

  constructor(bytes: Uint8Array) {
    const view = viewOf(bytes);
    for (let at = 0; at < bytes.length; ) {
      if (this.hashes.length === MOST_LINES) {
        throw new SdspError('inexpressible-change', `diffe aligns changes within ${MOST_LINES} lines; use vcdiff`);
      }
      let hash = 1;
      for (; at + 4 <= bytes.length; at += 4) {
        const word = view.getInt32(at, true);
        if (holdsNewline(word)) break;
        hash = mix(hash, word);
      }
      while (at < bytes.length) {
        const byte = bytes[at++];
        hash = mix(hash, byte + 256);
        if (byte === NEWLINE) break;
      }
      this.starts.push(at);
      this.hashes.push(hash);
    }
    this.bytes = bytes;
    this.count = this.hashes.length;
    this.#view = view;
  }

  /** Whether `count` lines from `line` on are those of `other` from `otherLine` on. */
  equals(line: number, other: Lines, otherLine: number, count: number): boolean {
    const start = this.starts[line];
    const otherStart = other.starts[otherLine];
    const length = this.starts[line + count] - start;
    return (
      length === other.starts[otherLine + count] - otherStart &&
      countEqual(this.#view, start, other.#view, otherStart, length) === length
    );
  }
}

/** The byte lengths of the whole lines that both texts start with, and of those they then end with. */
export function measureSharedEnds(base: Uint8Array, target: Uint8Array): [head: number, tail: number] {
  const baseView = viewOf(base);
  const targetView = viewOf(target);
  const shorter = Math.min(base.length, target.length);
  let head = countEqual(baseView, 0, targetView, 0, shorter);
  while (head > 0 && base[head - 1] !== NEWLINE) head--;

  const room = shorter - head;
  let tail = 0;
  while (
    tail + 4 <= room &&
    baseView.getInt32(base.length - tail - 4) === targetView.getInt32(target.length - tail - 4)
  ) {
    tail += 4;
  }
  while (tail < room && base[base.length - tail - 1] === target[target.length - tail - 1]) tail++;
  while (tail > 0 && !(startsLine(base, base.length - tail) && startsLine(target, target.length - tail))) tail--;
  return [head, tail];
}

export function countNewlines(bytes: Uint8Array): number {
  let count = 0;
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) count++;
  return count;
}

function startsLine(bytes: Uint8Array, at: number): boolean {
  return at === 0 || bytes[at - 1] === NEWLINE;
}

/** Tests four bytes at once: after the XOR a newline is a zero byte, and only that borrows in the subtraction. */
function holdsNewline(word: number): boolean {
  const flipped = word ^ 0x0a0a0a0a;
  return ((flipped - 0x01010101) & ~flipped & 0x80808080) !== 0;
}

function countEqual(one: DataView, start: number, other: DataView, otherStart: number, most: number): number {
  let count = 0;
  while (count + 4 <= most && one.getInt32(start + count, true) === other.getInt32(otherStart + count, true))
    count += 4;
  while (count < most && one.getUint8(start + count) === other.getUint8(otherStart + count)) count++;
  return count;
}
