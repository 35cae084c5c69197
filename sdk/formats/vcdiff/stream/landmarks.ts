import type { RandomAccess } from '../../format.ts';
import { bitsFor } from '../encoder/workspace.ts';

/** A landmark is the first 64 bytes of each stride of the base. */
export const LANDMARK = 64;
const LEAST_STRIDE = 256;
/** The stride doubles until the landmarks are this few, which bounds the index to 24 MiB. */
const MOST_LANDMARKS = 0x200000;
const NUMBER_BITS = 22;
const READ_BYTES = 0x400000;

const ROLLING = 0x2c1b3c6d;
const CHECKING = 0x01000193;

function hash(bytes: Uint8Array, at: number, factor: number): number {
  let value = 0;
  for (let index = at; index < at + LANDMARK; index++) value = Math.imul(value + bytes[index], factor);
  return value;
}

/** A sketch of a base too large for memory, which tells where in it a stretch of the target comes from. */
export class Landmarks {
  readonly stride: number;
  /** By rolling hash: a landmark's number, from 1, under more bits of that hash. */
  readonly #slots: Int32Array;
  readonly #shift: number;
  /** A second hash of each landmark. */
  readonly #checks: Int32Array;
  /** What a byte of value 1 adds to the rolling hash by the time it leaves. */
  readonly #leaving = hash(
    Uint8Array.from({ length: LANDMARK }, (_, index) => (index === 0 ? 1 : 0)),
    0,
    ROLLING,
  );

  static async of(base: RandomAccess): Promise<Landmarks> {
    const landmarks = new Landmarks(base.size);
    const buffer = new Uint8Array(Math.max(READ_BYTES, landmarks.stride));
    for (let position = 0; position < base.size; position += buffer.length) {
      const part = buffer.subarray(0, base.size - position);
      await base.read(part, position);
      landmarks.#index(part, position);
    }
    return landmarks;
  }

  private constructor(baseSize: number) {
    this.stride = LEAST_STRIDE;
    while (baseSize / this.stride > MOST_LANDMARKS) this.stride *= 2;
    this.#checks = new Int32Array(Math.ceil(baseSize / this.stride));
    const bits = bitsFor(2 * this.#checks.length, 4, NUMBER_BITS);
    this.#slots = new Int32Array(1 << bits);
    this.#shift = 32 - bits;
  }

  /** Whether the bytes at `at` are the landmark at `position` of the base. */
  confirms(bytes: Uint8Array, at: number, position: number): boolean {
    return at + LANDMARK <= bytes.length && this.#checks[position / this.stride] === hash(bytes, at, CHECKING);
  }

  /** Looks through one stride of `bytes` for a landmark. Returns its position in the base minus that in `bytes`. */
  search(bytes: Uint8Array, from: number): number | undefined {
    const { stride } = this;
    const last = Math.min(from + stride - 1, bytes.length - LANDMARK);
    let rolling = hash(bytes, from, ROLLING);
    let found: number | undefined;
    let previous = 0;
    for (let at = from; at <= last; at++) {
      const number = this.#slots[rolling >>> this.#shift] ^ (rolling << NUMBER_BITS);
      const position = (number - 1) * stride;
      if (number >> NUMBER_BITS === 0 && number !== previous && this.confirms(bytes, at, position)) {
        // Padding and boilerplate are found in many places. Two more landmarks in a row settle it.
        const holds = (ahead: number): boolean => this.confirms(bytes, at + ahead, position + ahead);
        if (holds(stride) && holds(2 * stride)) return position - at;
        found = position - at;
        previous = number;
      }
      if (at < last) rolling = Math.imul(rolling - Math.imul(bytes[at], this.#leaving) + bytes[at + LANDMARK], ROLLING);
    }
    return found;
  }

  #index(part: Uint8Array, position: number): void {
    for (let at = 0; at + LANDMARK <= part.length; at += this.stride) {
      const index = (position + at) / this.stride;
      const rolling = hash(part, at, ROLLING);
      this.#checks[index] = hash(part, at, CHECKING);
      this.#slots[rolling >>> this.#shift] ||= (rolling << NUMBER_BITS) | (index + 1);
    }
  }
}
