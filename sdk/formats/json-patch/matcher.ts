import type { Pairing } from '../align/pairing.ts';
import { filled, findTwins, mix, NONE } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { estimateEdit } from './compare.ts';
import { listTraits } from './hash.ts';
import { measure } from './measure.ts';

/** The stretches of two arrays that differ, and a hash of each item. */
export interface Items {
  base: Json[];
  target: Json[];
  baseHashes: number[];
  targetHashes: number[];
  /** The bytes of one operation on this array, without its value. */
  operation: number;
}

export function estimatePair(items: Items, i: number, j: number): number {
  if (items.baseHashes[i] === items.targetHashes[j]) return 0;
  return estimateEdit(items.base[i], items.target[j], items.operation);
}

/** What editing base item `i` saves over sending target item `j` whole. */
export function estimateSaving(items: Items, i: number, j: number): number {
  return measure(items.target[j]) - estimatePair(items, i, j);
}

const MOST_CANDIDATES = 4;

/** Adds to a pairing of equal items those that moved, and those that were edited. */
export class Matcher {
  readonly #items: Items;
  readonly #pairing: Pairing;
  /** For each base item, its target item or NONE. */
  readonly #owners: number[];
  #lastOffset = Number.NaN;

  constructor(items: Items, pairing: Pairing) {
    this.#items = items;
    this.#pairing = pairing;
    this.#owners = filled(items.base.length, NONE);
    for (let j = 0; j < pairing.length; j++) if (pairing[j] >= 0) this.#owners[pairing[j]] = j;
  }

  pairMoved(): void {
    const { baseHashes, targetHashes } = this.#items;
    const free = new Map<number, number>();
    const nextEqual = filled(baseHashes.length, NONE);
    for (let i = baseHashes.length - 1; i >= 0; i--) {
      if (this.#owners[i] >= 0) continue;
      nextEqual[i] = free.get(baseHashes[i]) ?? NONE;
      free.set(baseHashes[i], i);
    }
    this.#eachUnpaired((j, expected) => {
      const i = free.get(targetHashes[j]) ?? NONE;
      if (i < 0 || this.#choose([i], j, expected) !== i) return;
      free.set(targetHashes[j], nextEqual[i]);
      this.#pair(i, j);
    });
  }

  /**
   * An edited item is known by the traits that it shares with one base item and no other: an id under any name,
   * a title, a timestamp. Each pair taken out can make more traits unique, so it repeats while that pays.
   */
  pairEdited(): void {
    for (let share = 1; share > 0.5 && share <= 1; ) {
      const base = collectTraits(this.#items.base, this.#owners);
      if (base.count === 0) return;
      const target = collectTraits(this.#items.target, this.#pairing);
      if (target.count === 0) return;
      share = this.#pairByTraits(base, target) / Math.min(base.count, target.count);
    }
  }

  #pairByTraits(base: Traits, target: Traits): number {
    const twins = findTwins(base.hashes, target.hashes);
    const votes = filled(this.#owners.length, 0);
    let paired = 0;
    let trait = 0;
    this.#eachUnpaired((j, expected) => {
      const voted: number[] = [];
      for (; target.items[trait] === j; trait++) {
        if (twins[trait] >= 0 && votes[base.items[twins[trait]]]++ === 0) voted.push(base.items[twins[trait]]);
      }
      if (voted.length === 0) return;
      const candidates =
        voted.length === 1 ? voted : voted.sort((x, y) => votes[y] - votes[x]).slice(0, MOST_CANDIDATES);
      const i = this.#choose(candidates, j, expected);
      if (i >= 0 && votes[i] > 0) {
        const rival = this.#owners[i];
        if (rival < 0) paired++;
        if (rival < 0 || estimateSaving(this.#items, i, j) > estimateSaving(this.#items, i, rival)) this.#pair(i, j);
      }
      for (const candidate of voted) votes[candidate] = 0;
    });
    return paired;
  }

  /** Gives each unpaired target item the free base item that it would have if nothing had shifted, or NONE. */
  #eachUnpaired(visit: (j: number, expected: number) => void): void {
    const pairing = this.#pairing;
    for (let j = 0, next = 0; j < pairing.length; j++) {
      if (pairing[j] < 0) visit(j, next < this.#owners.length && this.#owners[next] < 0 ? next : NONE);
      next = pairing[j] >= 0 ? pairing[j] + 1 : next + 1;
    }
  }

  /** The cheapest source for target item `j`. A chance likeness far away must not beat an edit in place. */
  #choose(candidates: number[], j: number, expected: number): number {
    // The second item in a row to come from the same distance shows a shift, which is no move.
    const shifted = candidates[0] - j === this.#lastOffset;
    this.#lastOffset = candidates[0] - j;
    if (candidates.length === 1 && (expected < 0 || expected === candidates[0])) return candidates[0];
    let best = expected;
    let least = expected < 0 ? Number.POSITIVE_INFINITY : estimatePair(this.#items, expected, j);
    for (const i of candidates) {
      if (i === expected) continue;
      const cost = estimatePair(this.#items, i, j) + (shifted && i === candidates[0] ? 0 : 1.5 * this.#items.operation);
      if (cost < least) [best, least] = [i, cost];
    }
    return best;
  }

  #pair(i: number, j: number): void {
    if (this.#owners[i] >= 0) this.#pairing[this.#owners[i]] = NONE;
    this.#pairing[j] = i;
    this.#owners[i] = j;
  }
}

/** The traits of `count` items, each with the index of its item. */
interface Traits {
  hashes: number[];
  items: number[];
  count: number;
}

function collectTraits(values: Json[], partners: number[]): Traits {
  const traits: Traits = { hashes: [], items: [], count: 0 };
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
    traits.count++;
  }
  return traits;
}
