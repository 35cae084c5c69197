import { align } from '../align/align.ts';
import { findGaps, type Gap, longestChain, type Pairing } from '../align/pairing.ts';
import { filled, NONE } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { estimatePair, estimateSaving, type Items } from './estimate.ts';
import { hashItems } from './glance.ts';
import { Matcher } from './matcher.ts';
import { measure } from './measure.ts';
import { REMOVE_BYTES } from './patch.ts';

/** Where each target item comes from. Items with no source are added, and base items that are no source removed. */
export interface Plan {
  sources: Pairing;
  /** The sources that keep their order. The others move. */
  staying: Pairing;
}

/** `operation` is the bytes of one operation on this array, without its value. */
export function planArray(base: Json[], target: Json[], operation: number): Plan {
  const byIndex = target.map((_, j) => (j < base.length ? j : NONE));
  const inPlace = { sources: byIndex, staying: byIndex };
  if (base.length * target.length <= 1) return inPlace;

  const { baseHashes, targetHashes, twins } = hashItems(base, target);
  const items = { base, target, baseHashes, targetHashes, operation };
  const sources = align({ base: baseHashes, target: targetHashes, replaces: true }, twins);
  const matcher = new Matcher(items, sources);
  matcher.pairMoved();
  matcher.pairEdited();
  dropPoorPairs(items, sources);

  const plan = { sources, staying: longestChain(sources) };
  const used = filled(base.length, 0);
  for (const i of sources) if (i >= 0) used[i] = 1;
  for (const gap of findGaps(plan.staying, base.length)) pairLeftovers(items, plan, used, gap);

  // Among repeated values, chance matches can suggest a shift where items only changed in place.
  if (plan.staying.every((i, j) => i === byIndex[j])) return plan;
  return isCheaper(items, inPlace, plan) ? inPlace : plan;
}

/** An item out of sequence may need a move, which with a large edit costs more than a removal and an addition. */
function dropPoorPairs(items: Items, sources: Pairing): void {
  for (let j = 0; j < sources.length; j++) {
    if (sources[j] < 0 || sources[j] === (j > 0 ? sources[j - 1] + 1 : 0)) continue;
    const edit = estimatePair(items, sources[j], j) - REMOVE_BYTES;
    if (edit > 0 && edit >= measure(items.target[j], edit)) sources[j] = NONE;
  }
}

/** Editing one item into another never costs more than removing the one and adding the other. */
function pairLeftovers(items: Items, { sources, staying }: Plan, used: number[], gap: Gap): void {
  const olds: number[] = [];
  const news: number[] = [];
  for (let i = gap.baseStart; i < gap.baseEnd; i++) if (!used[i]) olds.push(i);
  for (let j = gap.targetStart; j < gap.targetEnd; j++) if (sources[j] < 0) news.push(j);
  for (let x = 0, y = 0; x < olds.length && y < news.length; ) {
    const spare = olds.length - x - (news.length - y);
    if (spare > 0 && estimatePair(items, olds[x + 1], news[y]) < estimatePair(items, olds[x], news[y])) x++;
    else if (spare < 0 && estimateSaving(items, olds[x], news[y + 1]) > estimateSaving(items, olds[x], news[y])) y++;
    else sources[news[y]] = staying[news[y++]] = olds[x++];
  }
}

/** Prices both plans item by item, always the one that is behind, so that a dear one is never priced in full. */
function isCheaper(items: Items, one: Plan, other: Plan): boolean {
  const count = items.target.length;
  let lead = (countRemoved(items, one) - countRemoved(items, other)) * items.operation;
  for (let x = 0, y = 0; lead < 0 ? x < count : y < count; ) {
    lead += lead < 0 ? estimateItem(items, one, x++) : -estimateItem(items, other, y++);
  }
  return lead < 0;
}

function countRemoved({ base }: Items, { sources }: Plan): number {
  return sources.reduce((left, i) => (i < 0 ? left : left - 1), base.length);
}

function estimateItem(items: Items, { sources, staying }: Plan, j: number): number {
  if (sources[j] < 0) return items.operation + measure(items.target[j]);
  return estimatePair(items, sources[j], j) + (staying[j] < 0 ? items.operation : 0);
}
