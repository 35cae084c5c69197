import { filled } from '../align/twins.ts';
import type { Plan } from './plan.ts';

/** Each index is the one that the array has at that moment, after the steps before. */
export interface Steps {
  remove(index: number): void;
  add(index: number, targetIndex: number): void;
  move(from: number, to: number): void;
}

/** Reports the removals, additions and moves that bring every item to its target index. */
export function rearrange({ sources, staying }: Plan, baseLength: number, steps: Steps): void {
  const kept = filled(baseLength, 0);
  for (const i of sources) if (i >= 0) kept[i] = 1;
  for (let i = 0, index = 0; i < baseLength; i++) {
    if (kept[i]) index++;
    else steps.remove(index);
  }

  if (sources.every((i, j) => i === staying[j])) {
    for (let j = 0; j < sources.length; j++) if (sources[j] < 0) steps.add(j, j);
    return;
  }

  // Items that move later are still in the way. With a slot for every place where an item is or will be,
  // an index is the number of full slots before it.
  const baseSlots = filled(baseLength, 0);
  const targetSlots = filled(sources.length, 0);
  const slots = new Slots(baseLength + sources.length);
  for (let j = 0, i = 0, slot = 0; j <= sources.length; j++) {
    for (const through = j < sources.length ? staying[j] : baseLength - 1; i <= through; i++) {
      baseSlots[i] = slot++;
      if (kept[i]) slots.change(baseSlots[i], 1);
    }
    if (j < sources.length) targetSlots[j] = slot++;
  }
  for (let j = 0; j < sources.length; j++) {
    if (staying[j] >= 0) continue;
    if (sources[j] < 0) steps.add(slots.fullBefore(targetSlots[j]), j);
    else {
      slots.change(baseSlots[sources[j]], -1);
      steps.move(slots.fullBefore(baseSlots[sources[j]]), slots.fullBefore(targetSlots[j]));
    }
    slots.change(targetSlots[j], 1);
  }
}

/** A Fenwick tree: both operations take logarithmic time. */
class Slots {
  readonly #sums: number[];

  constructor(count: number) {
    this.#sums = filled(count + 1, 0);
  }

  change(slot: number, by: number): void {
    for (let at = slot + 1; at < this.#sums.length; at += at & -at) this.#sums[at] += by;
  }

  fullBefore(slot: number): number {
    let full = 0;
    for (let at = slot; at > 0; at -= at & -at) full += this.#sums[at];
    return full;
  }
}
