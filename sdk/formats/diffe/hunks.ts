import { align } from '../align/align.ts';
import { findGaps, type Gap, type Pairing } from '../align/pairing.ts';
import { filled, findTwins, NONE } from '../align/twins.ts';
import type { Lines } from './lines.ts';

/** The stretches of lines that differ, in order. `firstLine` is how many lines come before both texts. */
export function findHunks(base: Lines, target: Lines, firstLine: number): Gap[] {
  const hunks: Gap[] = [];
  for (const gap of findGaps(pairLines(base, target), base.count)) {
    const last = hunks.at(-1);
    if (!last || !absorb(last, gap, base, target, firstLine)) hunks.push(gap);
  }
  return hunks;
}

function pairLines(base: Lines, target: Lines): Pairing {
  // Lines that one side lacks can never pair, and would only use up the search's horizon.
  const targetShared = sharedLines(findTwins(base.hashes, target.hashes));
  const targetHashes = targetShared.map((line) => target.hashes[line]);
  const baseShared = sharedLines(findTwins(targetHashes, base.hashes));
  const baseHashes = baseShared.map((line) => base.hashes[line]);
  const chain = align({ base: baseHashes, target: targetHashes, replaces: false }, findTwins(baseHashes, targetHashes));

  const pairing = filled(target.count, NONE);
  chain.forEach((i, j) => {
    // Equal hashes do not prove equal lines.
    if (i >= 0 && base.equals(baseShared[i], target, targetShared[j], 1)) pairing[targetShared[j]] = baseShared[i];
  });
  return pairing;
}

function sharedLines(twins: Pairing): number[] {
  const lines: number[] = [];
  for (let line = 0; line < twins.length; line++) if (twins[line] !== NONE) lines.push(line);
  return lines;
}

/** Joins `next` to `hunk` if the lines between can be kept on either side of both, or cost less than a command. */
function absorb(hunk: Gap, next: Gap, base: Lines, target: Lines, firstLine: number): boolean {
  const between = next.baseStart - hunk.baseEnd;
  let keptAfter = 0;
  if (base.equals(hunk.baseStart, target, hunk.targetStart, between)) {
    hunk.baseStart += between;
    hunk.targetStart += between;
  } else if (base.equals(next.baseEnd - between, target, next.targetEnd - between, between)) {
    keptAfter = between;
  } else {
    const joined = { ...hunk, baseEnd: next.baseEnd, targetEnd: next.targetEnd };
    const saved = overhead(hunk, firstLine) + overhead(next, firstLine) - overhead(joined, firstLine);
    if (target.starts[next.targetStart] - target.starts[hunk.targetEnd] >= saved) return false;
  }
  hunk.baseEnd = next.baseEnd - keptAfter;
  hunk.targetEnd = next.targetEnd - keptAfter;
  return true;
}

/** The bytes of a hunk's command and closing dot. */
function overhead(hunk: Gap, firstLine: number): number {
  const address = String(firstLine + hunk.baseEnd).length + 1;
  return (hunk.baseEnd - hunk.baseStart > 1 ? 2 * address : address) + (hunk.targetEnd > hunk.targetStart ? 3 : 1);
}
