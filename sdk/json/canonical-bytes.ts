import type { Json } from '../formats/format.ts';

/** An object's keys as it lists them, and in sorted order. */
interface Shape {
  keys: string[];
  sorted: string[];
}

const MAX_KEPT_BYTES = 4_194_304;
/** Native code copies a string that is longer than this sooner than a loop does. */
const LONG_STRING = 256;
const encoder = new TextEncoder();
let kept = new Uint8Array(4096);

/** The UTF-8 of `canonicalize`, written straight into bytes, which for a large value takes half the time. */
export function encodeCanonical(root: Json): Uint8Array {
  const writer = new Writer(kept);
  writer.value(root);
  if (writer.bytes.length <= MAX_KEPT_BYTES) kept = writer.bytes;
  return writer.bytes.slice(0, writer.size);
}

class Writer {
  bytes: Uint8Array<ArrayBuffer>;
  size = 0;
  /** By first key. Most objects have the same keys as an earlier one, and sorting them is a large part of the work. */
  #shapes = new Map<string, Shape>();

  constructor(bytes: Uint8Array<ArrayBuffer>) {
    this.bytes = bytes;
  }

  value(value: Json): void {
    if (typeof value === 'string') this.#string(value);
    else if (value === null || Number.isFinite(value)) this.#ascii(`${value}`);
    else if (typeof value !== 'object') this.#ascii(`${JSON.stringify(value)}`);
    else if (Array.isArray(value)) this.#array(value);
    else this.#object(value);
  }

  #array(items: Json[]): void {
    this.#byte(91);
    for (let i = 0; i < items.length; i++) {
      if (i) this.#byte(44);
      this.value(items[i]);
    }
    this.#byte(93);
  }

  #object(object: Record<string, Json>): void {
    const { sorted } = this.#shapeOf(Object.keys(object));
    this.#byte(123);
    for (let i = 0; i < sorted.length; i++) {
      if (i) this.#byte(44);
      this.#string(sorted[i]);
      this.#byte(58);
      this.value(object[sorted[i]]);
    }
    this.#byte(125);
  }

  #shapeOf(keys: string[]): Shape {
    const known = this.#shapes.get(keys[0]);
    if (known?.keys.length === keys.length && known.keys.every((key, i) => key === keys[i])) return known;
    const shape = { keys, sorted: [...keys].sort() };
    this.#shapes.set(keys[0], shape);
    return shape;
  }

  #string(text: string): void {
    if (text.length <= LONG_STRING) {
      const bytes = this.#room(text.length + 2);
      let at = this.size;
      let i = 0;
      bytes[at++] = 34;
      for (; i < text.length; i++) {
        const code = text.charCodeAt(i);
        if (code < 32 || code > 126 || code === 34 || code === 92) break;
        bytes[at++] = code;
      }
      if (i === text.length) {
        bytes[at++] = 34;
        this.size = at;
        return;
      }
    }
    const quoted = JSON.stringify(text);
    this.size += encoder.encodeInto(quoted, this.#room(3 * quoted.length).subarray(this.size)).written;
  }

  #ascii(text: string): void {
    const bytes = this.#room(text.length);
    for (let i = 0; i < text.length; i++) bytes[this.size++] = text.charCodeAt(i);
  }

  #byte(code: number): void {
    this.#room(1)[this.size++] = code;
  }

  #room(more: number): Uint8Array {
    if (this.size + more <= this.bytes.length) return this.bytes;
    const longer = new Uint8Array(Math.max(this.size + more, 2 * this.size));
    longer.set(this.bytes);
    this.bytes = longer;
    return longer;
  }
}
