import { integerSize } from './section.ts';
import { doubled } from './workspace.ts';

export const NEAR_SLOTS = 4;
export const SAME_SLOTS = 768;
/** Stands in for the address of a run of one byte. It is so far off that no real address is near it. */
export const RUN_ADDRESS = -0x20000000;
export const SHORTEST_MATCH = 4;
/** The longest COPY whose size is in its opcode. */
export const LONGEST_UNSIZED = 18;

function addCost(size: number): number {
  return size === 0 ? 0 : size + (size < 18 ? 1 : 1 + integerSize(size));
}

/** A short COPY needs no size, and after a short ADD shares its opcode. */
function opcodeCost(added: number, size: number): number {
  if (size > LONGEST_UNSIZED) return 1 + integerSize(size);
  return size <= 6 && added > 0 && added <= 4 ? 0 : 1;
}

/** What a RUN costs beyond the opcode of a COPY: its byte, and a size even when it is short. */
function runCost(size: number): number {
  return size > LONGEST_UNSIZED ? 1 : 2;
}

/**
 * The matches chosen for a window, numbered from 1, with literal bytes between them. It knows what they cost in the
 * delta. A new match may reach back over earlier ones, which are then cut short or dropped.
 */
export class Plan {
  count = 0;
  starts: Int32Array = new Int32Array(64);
  ends: Int32Array = new Int32Array(64);
  addresses: Int32Array = new Int32Array(64);
  /** The bytes of delta up to the end of each match. */
  #totals: Int32Array = new Int32Array(64);
  /** Follows the decoder's same cache closely enough for pricing; dropped matches linger in it. */
  readonly #same = new Int32Array(SAME_SLOTS);
  /** The end of the last match. */
  end = 0;

  /** The best match offered since the last `accept`. Its end is 0 while there is none. */
  offerEnd = 0;
  offerStart = 0;
  offerAddress = 0;
  /** The bytes it saves against adding the same stretch literally. */
  offerGain = 0;
  #offerTotal = 0;
  /** The last earlier match that it leaves standing. */
  #offerAfter = 0;

  reset(start: number): void {
    this.count = this.offerEnd = this.offerGain = 0;
    this.end = this.starts[0] = this.ends[0] = start;
    this.#same.fill(0);
  }

  offer(start: number, end: number, address: number): void {
    const { starts, ends } = this;
    let after = this.count;
    while (after > 0 && ends[after] > start && start - starts[after] < SHORTEST_MATCH) after--;

    let total = this.#totals[after];
    if (ends[after] > start) {
      const added = starts[after] - ends[after - 1];
      total += opcodeCost(added, start - starts[after]) - opcodeCost(added, ends[after] - starts[after]);
      total += opcodeCost(0, end - start);
    } else {
      total += addCost(start - ends[after]) + opcodeCost(start - ends[after], end - start);
    }
    const gainBeforeAddress = this.#totals[this.count] + 1 + end - this.end - total;
    if (gainBeforeAddress - 1 <= this.offerGain) return;
    const addressCost = address < 0 ? runCost(end - start) : this.#addressCost(after, start, address);
    if (gainBeforeAddress - addressCost <= this.offerGain) return;

    this.offerGain = gainBeforeAddress - addressCost;
    this.offerStart = start;
    this.offerEnd = end;
    this.offerAddress = address;
    this.#offerTotal = total + addressCost;
    this.#offerAfter = after;
  }

  /** Makes the best offer the last match. */
  accept(): void {
    const index = this.#offerAfter + 1;
    if (index === this.starts.length) this.#grow();
    this.ends[index - 1] = Math.min(this.ends[index - 1], this.offerStart);
    this.starts[index] = this.offerStart;
    this.ends[index] = this.end = this.offerEnd;
    this.addresses[index] = this.offerAddress;
    this.#totals[index] = this.#offerTotal;
    if (this.offerAddress >= 0) this.#same[this.offerAddress % SAME_SLOTS] = this.offerAddress;
    this.count = index;
    this.offerEnd = this.offerGain = 0;
  }

  #addressCost(after: number, start: number, address: number): number {
    if (this.#same[address % SAME_SLOTS] === address) return 1;
    const { addresses } = this;
    let least = Math.min(address, start - address);
    for (let index = after; index > 0 && index > after - NEAR_SLOTS; index--) {
      const distance = address - addresses[index];
      if (distance >= 0 && distance < least) least = distance;
    }
    return integerSize(least);
  }

  #grow(): void {
    this.starts = doubled(this.starts);
    this.ends = doubled(this.ends);
    this.addresses = doubled(this.addresses);
    this.#totals = doubled(this.#totals);
  }
}
