import type { Pairing } from '../align/pairing.ts';
import { filled, findTwins, NONE } from '../align/twins.ts';
import { estimatePair, estimateSaving, type Items } from './estimate.ts';
import { collectTraits, type Traits } from './traits.ts';

const MOST_CANDIDATES = 4;
/** A move is one operation, and may leave behind an item that takes another to remove. */
const MOVE_OPERATIONS = 1.5;
/** Pricing a pair reads both items, so one huge item must not be a candidate for every small one. */
const MOST_SIZE_RATIO = 64;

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
        if (twins[trait] < 0) continue;
        const i = base.items[twins[trait]];
        if (base.sizes[i] <= MOST_SIZE_RATIO * target.sizes[j] && votes[i]++ === 0) voted.push(i);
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
      const inSequence = (shifted && i === candidates[0]) || this.#pairing[j + 1] === i + 1;
      const cost = estimatePair(this.#items, i, j) + (inSequence ? 0 : MOVE_OPERATIONS * this.#items.operation);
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
