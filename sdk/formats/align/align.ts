import { findGaps, longestChain, type Pairing } from './pairing.ts';
import { HORIZON, type Sequences, searchGap } from './search.ts';
import { filled, findTwins, mix, NONE, SEVERAL } from './twins.ts';

const LONGEST_RUN = 64;

/**
 * Pairs equal hashes in order, leaving few edits, in O(n log n). `twins` is findTwins of the two sides.
 * A bounded search is exact for few edits but loses its way past a long insertion. Anchors that are unique on both
 * sides bridge any distance but can mislead. So where repeats are common, both are tried.
 */
export function align(sequences: Sequences, twins: Pairing, refinements = 2): Pairing {
  const { base, target } = sequences;
  const repeated = count(twins, (twin) => twin === SEVERAL);
  if (repeated === 0) return longestChain(twins);
  if (repeated * 4 < countPairs(twins)) return fillGaps(sequences, twins, chainAround(sequences, twins), refinements);

  const searched = filled(target.length, NONE);
  const whole = { baseStart: 0, baseEnd: base.length, targetStart: 0, targetEnd: target.length };
  if (searchGap(sequences, whole, searched)) return searched;
  const anchors = findAnchors(sequences, twins);
  if (countPairs(anchors) === 0) return searched;
  const anchored = fillGaps(sequences, twins, anchors, refinements);
  return countEdits(sequences, anchored) < countEdits(sequences, searched) ? anchored : searched;
}

/** What repeats in the whole may be unique in a gap, so a long gap is aligned afresh. */
function fillGaps(sequences: Sequences, twins: Pairing, chain: Pairing, refinements: number): Pairing {
  for (const gap of findGaps(chain, sequences.base.length)) {
    const { baseStart, baseEnd, targetStart, targetEnd } = gap;
    if (baseStart === baseEnd || !twins.slice(targetStart, targetEnd).includes(SEVERAL)) continue;
    if (refinements === 0 || baseEnd - baseStart + targetEnd - targetStart <= HORIZON) {
      searchGap(sequences, gap, chain);
      continue;
    }
    const base = sequences.base.slice(baseStart, baseEnd);
    const target = sequences.target.slice(targetStart, targetEnd);
    align({ ...sequences, base, target }, findTwins(base, target), refinements - 1).forEach((i, j) => {
      if (i >= 0) chain[targetStart + j] = baseStart + i;
    });
  }
  return chain;
}

/** Grows each anchor over its equal neighbours first, so that it counts for all that it would keep. */
function chainAround({ base, target }: Sequences, anchors: Pairing): Pairing {
  const grown = anchors.slice();
  for (let j = 1; j < grown.length; j++) {
    const i = grown[j - 1] + 1;
    if (grown[j] < 0 && i > 0 && i < base.length && base[i] === target[j]) grown[j] = i;
  }
  for (let j = grown.length - 2; j >= 0; j--) {
    const i = grown[j + 1] - 1;
    if (grown[j] < 0 && i >= 0 && base[i] === target[j]) grown[j] = i;
  }
  return longestChain(grown);
}

/** Where single items repeat, as in a list of digits, runs of them may still be unique. */
function findAnchors(sequences: Sequences, twins: Pairing): Pairing {
  let { base, target } = sequences;
  const plenty = Math.min(base.length, target.length) / 2;
  let best = chainAround(sequences, twins);
  for (let run = 1; run < LONGEST_RUN && countPairs(best) < plenty; run *= 4) {
    base = hashRuns(base, run);
    target = hashRuns(target, run);
    const chain = chainAround(sequences, findTwins(base, target));
    if (countPairs(chain) > countPairs(best)) best = chain;
  }
  return best;
}

/** From hashes of the `run` items that start at each index, those of four times as many. */
function hashRuns(hashes: readonly number[], run: number): number[] {
  return hashes.map((_, start) => {
    let hash = run;
    for (let at = start; at < start + 4 * run && at < hashes.length; at += run) hash = mix(hash, hashes[at]) + 1;
    return hash | 0;
  });
}

function count(pairing: Pairing, counts: (partner: number) => boolean): number {
  let total = 0;
  for (let j = 0; j < pairing.length; j++) if (counts(pairing[j])) total++;
  return total;
}

function countPairs(pairing: Pairing): number {
  return count(pairing, (partner) => partner >= 0);
}

function countEdits({ base, replaces }: Sequences, chain: Pairing): number {
  let edits = 0;
  for (const gap of findGaps(chain, base.length)) {
    const removed = gap.baseEnd - gap.baseStart;
    const inserted = gap.targetEnd - gap.targetStart;
    edits += replaces ? Math.max(removed, inserted) : removed + inserted;
  }
  return edits;
}
