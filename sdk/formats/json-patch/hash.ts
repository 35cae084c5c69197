import { findTwins, mix, SEVERAL } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { ARRAY_LEVELS } from './compare.ts';

const double = /* @__PURE__ */ new Float64Array(1);
const halves = /* @__PURE__ */ new Int32Array(/* @__PURE__ */ (() => double.buffer)());

/** Equal values hash alike, whatever their key order. A collision can cost bytes but never correctness. */
export function hashValue(value: Json, levels = ARRAY_LEVELS): number {
  if (typeof value === 'string') return hashString(value);
  if (typeof value === 'number') {
    if ((value | 0) === value) return mix(1, value);
    double[0] = value;
    return mix(mix(2, halves[0]), halves[1]);
  }
  if (typeof value === 'boolean') return value ? 3 : 4;
  if (value === null) return 5;
  if (Array.isArray(value)) {
    let hash = mix(6, value.length);
    if (levels > 0) for (let i = 0; i < value.length; i++) hash = mix(hash + 1, hashValue(value[i], levels - 1));
    return hash;
  }
  let hash = 7;
  for (const key in value) hash = (hash + mix(hashKey(key), hashValue(value[key], levels))) | 0;
  return hash;
}

function hashString(text: string): number {
  let hash = mix(8, text.length);
  for (let i = text.length - 1; i > 0; i -= 2) hash = mix(hash, text.charCodeAt(i) | (text.charCodeAt(i - 1) << 16));
  return text.length % 2 === 1 ? mix(hash, text.charCodeAt(0)) : hash;
}

/** Items mostly have the same keys. A longer key is more likely data, and not worth keeping alive. */
const LONGEST_CACHED_KEY = 64;
const cachedKeys = /* @__PURE__ */ new Array<string>(256);
const cachedHashes = /* @__PURE__ */ new Int32Array(256);

function hashKey(key: string): number {
  const { length } = key;
  if (length === 0 || length > LONGEST_CACHED_KEY) return hashString(key) + 1;
  const slot = (length * 37 + key.charCodeAt(0) * 11 + key.charCodeAt(length - 1)) & 255;
  if (cachedKeys[slot] !== key) {
    cachedKeys[slot] = key;
    cachedHashes[slot] = hashString(key) + 1;
  }
  return cachedHashes[slot];
}

const GLANCED_SCALARS = 5;
const GLANCED_STRING = 64;

/** Hashes the first few scalars of an item, which usually tell it from all others at a fraction of the cost. */
class Glance {
  #hash = 0;
  #left = 0;

  at(item: Json): number {
    this.#hash = 10;
    this.#left = GLANCED_SCALARS;
    this.#read(item, ARRAY_LEVELS);
    return this.#hash;
  }

  #read(value: Json, levels: number): void {
    if (typeof value !== 'object' || value === null) {
      const isLong = typeof value === 'string' && value.length > GLANCED_STRING;
      this.#hash = mix(this.#hash + 1, isLong ? value.length : hashValue(value));
      this.#left--;
    } else if (Array.isArray(value)) {
      for (let i = 0; i < value.length && this.#left > 0 && levels > 0; i++) this.#read(value[i], levels - 1);
    } else {
      for (const key in value) {
        this.#read(value[key], levels);
        if (this.#left === 0) return;
      }
    }
  }
}

/**
 * A hash for each item of both arrays, and findTwins of those. Two items that start like each other and like no
 * third are taken for the same one, edited or not, and are read no further.
 */
export function hashItems(
  base: Json[],
  target: Json[],
): { baseHashes: number[]; targetHashes: number[]; twins: number[] } {
  const glance = new Glance();
  const baseHashes = base.map((item) => glance.at(item));
  const targetHashes = target.map((item) => glance.at(item));
  const twins = findTwins(baseHashes, targetHashes);
  if (!twins.includes(SEVERAL)) return { baseHashes, targetHashes, twins };

  const alike = new Set(targetHashes.filter((_, j) => twins[j] === SEVERAL));
  const refine = (hashes: number[], items: Json[]): void => {
    for (let i = 0; i < items.length; i++) if (alike.has(hashes[i])) hashes[i] = hashValue(items[i]);
  };
  refine(baseHashes, base);
  refine(targetHashes, target);
  return { baseHashes, targetHashes, twins: findTwins(baseHashes, targetHashes) };
}

/** In an array this short, as in a tuple, an item's index is part of its meaning. */
const LONGEST_TUPLE = 16;

/** Adds to `traits` one hash for each scalar in `value` and its place there: what an edited item is recognised by. */
export function listTraits(value: Json, traits: number[], place = 9, levels = 2): void {
  if (typeof value !== 'object' || value === null) traits.push(mix(place, hashValue(value)));
  else if (!Array.isArray(value)) {
    for (const key in value) listTraits(value[key], traits, mix(place, hashKey(key)), levels);
  } else if (levels === 0) traits.push(mix(place, hashValue(value)));
  else {
    const isTuple = value.length <= LONGEST_TUPLE;
    for (let i = 0; i < value.length; i++) {
      const indexed = isTuple && typeof value[i] !== 'object';
      listTraits(value[i], traits, mix(place, indexed ? i + 2 : 1), levels - 1);
    }
  }
}
