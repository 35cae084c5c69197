import { pointerStep } from '../../json/pointer.ts';
import type { Json } from '../format.ts';
import type { Operation } from './apply.ts';
import { isPlainlyLarger, type KnownSizes, measure } from './measure.ts';

/** A location in the value. Most never change, so its pointer is spelled out only on demand. */
export class Place {
  readonly parent: Place | undefined;
  readonly key: string | number;
  #pointer: string | undefined;
  #bytes = 0;

  constructor(parent?: Place, key: string | number = '') {
    this.parent = parent;
    this.key = key;
  }

  get pointer(): string {
    return this.#pointer ?? this.#spell();
  }

  get bytes(): number {
    if (this.#pointer === undefined) this.#spell();
    return this.#bytes;
  }

  #spell(): string {
    this.#pointer = '';
    if (this.parent) {
      const { key } = this;
      this.#pointer = this.parent.pointer + (typeof key === 'number' ? `/${key}` : pointerStep(key));
      this.#bytes = this.parent.#bytes + measure(key) + (typeof key === 'number' ? 1 : -1);
    }
    return this.#pointer;
  }
}

const ADD_BYTES = '{"op":"add","path":"","value":},'.length;
export const REMOVE_BYTES = '{"op":"remove","path":""},'.length;
const MOVE_BYTES = '{"op":"move","from":"","path":""},'.length;
export const REPLACE_BYTES = '{"op":"replace","path":"","value":},'.length;

/** The operations so far, and their size as JSON. */
export class Patch {
  readonly operations: Operation[] = [];
  bytes = 0;
  readonly #known: KnownSizes = new Map();

  add(place: Place, value: Json): void {
    this.operations.push({ op: 'add', path: place.pointer, value });
    this.bytes += ADD_BYTES + place.bytes + measure(value, undefined, this.#known);
  }

  replace(place: Place, value: Json): void {
    this.operations.push({ op: 'replace', path: place.pointer, value });
    this.bytes += REPLACE_BYTES + place.bytes + measure(value, undefined, this.#known);
  }

  remove(place: Place): void {
    this.operations.push({ op: 'remove', path: place.pointer });
    this.bytes += REMOVE_BYTES + place.bytes;
  }

  move(from: Place, to: Place): void {
    this.operations.push({ op: 'move', from: from.pointer, path: to.pointer });
    this.bytes += MOVE_BYTES + from.bytes + to.bytes;
  }

  /** Swaps all that was written after `count` operations and `bytes` bytes for one replace, if that is shorter. */
  replaceIfShorter(place: Place, value: Json, count: number, bytes: number): void {
    const room = this.bytes - bytes - REPLACE_BYTES - place.bytes;
    if (isPlainlyLarger(value, room) || measure(value, room, this.#known) >= room) return;
    this.operations.length = count;
    this.bytes = bytes;
    this.replace(place, value);
  }
}
