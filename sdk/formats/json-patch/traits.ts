import { filled, mix } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { hashKey, hashValue } from './hash.ts';

/** The traits of `count` items, each with the index of its item. */
export interface Traits {
  hashes: number[];
  items: number[];
  /** For each item, how many traits it has. */
  sizes: number[];
  count: number;
}

/** Of the containers among `values` that have no partner yet. */
export function collectTraits(values: Json[], partners: number[]): Traits {
  const traits: Traits = { hashes: [], items: [], sizes: filled(values.length, 0), count: 0 };
  for (let index = 0; index < values.length; index++) {
    if (partners[index] >= 0 || typeof values[index] !== 'object' || values[index] === null) continue;
    const { hashes } = traits;
    const first = hashes.length;
    listTraits(values[index], hashes);
    // An item may be known by two or three neighbouring values together, such as a row and a column.
    for (let at = first + 1, end = Math.min(hashes.length, first + 5); at < end; at++) {
      const two = mix(hashes[at - 1] + 1, hashes[at]);
      hashes.push(two);
      if (at > first + 1) hashes.push(mix(two + 1, hashes[at - 2]));
    }
    while (traits.items.length < traits.hashes.length) traits.items.push(index);
    traits.sizes[index] = hashes.length - first;
    traits.count++;
  }
  return traits;
}

/** In an array this short, as in a tuple, an item's index is part of its meaning. */
const LONGEST_TUPLE = 16;

/** Adds to `traits` one hash for each scalar in `value` and its place there: what an edited item is recognised by. */
function listTraits(value: Json, traits: number[], place = 9, levels = 2): void {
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
