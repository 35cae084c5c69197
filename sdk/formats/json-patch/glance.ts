import { findTwins, mix, SEVERAL } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { ARRAY_LEVELS } from './compare.ts';
import { hashValue } from './hash.ts';

const GLANCED_SCALARS = 5;
const GLANCED_STRING = 32;

/** Names differ at the start, URLs at the end. */
function sampleString(text: string): number {
  let hash = text.length;
  for (let i = 0; i < GLANCED_STRING / 2; i++) {
    hash = mix(hash, text.charCodeAt(i) | (text.charCodeAt(text.length - 1 - i) << 16));
  }
  return hash;
}

/** Hashes the first few scalars of an item, which usually tell it from all others at a fraction of the cost. */
class Glance {
  #hash = 0;
  #left = 0;

  at(item: Json): number {
    if (typeof item !== 'object') return hashValue(item);
    this.#hash = 10;
    this.#left = GLANCED_SCALARS;
    this.#read(item, ARRAY_LEVELS);
    return this.#hash;
  }

  #read(value: Json, levels: number): void {
    if (typeof value !== 'object' || value === null) {
      const isLong = typeof value === 'string' && value.length > GLANCED_STRING;
      this.#hash = mix(this.#hash + 1, isLong ? sampleString(value) : hashValue(value));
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
