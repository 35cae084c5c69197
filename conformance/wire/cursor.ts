/** Reads a buffer from its start, and throws at its end. */
export class Cursor {
  #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get left(): number {
    return this.#bytes.length - this.#at;
  }

  take(count = this.left): Buffer {
    if (count > this.left) throw new Error('data that is cut short');
    this.#at += count;
    return this.#bytes.subarray(this.#at - count, this.#at);
  }

  byte(): number {
    return this.take(1)[0];
  }

  /** The groups of seven bits of a number, in the order they came. */
  groups(): number[] {
    const groups: number[] = [];
    while (groups.length < 7) {
      const byte = this.byte();
      groups.push(byte & 127);
      if (byte < 128) return groups;
    }
    throw new Error('a number of more than seven bytes');
  }

  varint(): number {
    return this.groups().reduceRight((value, group) => value * 128 + group);
  }
}

export function varint(value: number): Buffer {
  const bytes: number[] = [];
  let rest = value;
  for (; rest > 127; rest = Math.floor(rest / 128)) bytes.push((rest % 128) | 128);
  return Buffer.from([...bytes, rest]);
}

export function sized(bytes: Buffer): Buffer {
  return Buffer.concat([varint(bytes.length), bytes]);
}
