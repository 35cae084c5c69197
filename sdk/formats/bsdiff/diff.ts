import { SdspError } from '../../errors.ts';
import { checkBytes } from '../shared/check.ts';
import { align } from './align.ts';
import { writeContainer } from './container.ts';
import { loadLibbzip2 } from './libbzip2.ts';

/** bzip2 must hold a stream and its compressed form in 2 GiB. */
const MAX_INPUT_BYTES = 1_000_000_000;

/** A BSDIFF40 delta, which `bspatch` can apply. */
export async function diff(base: Uint8Array, target: Uint8Array): Promise<Uint8Array<ArrayBuffer>> {
  checkBytes('base', base);
  checkBytes('target', target);
  if (Math.max(base.length, target.length) > MAX_INPUT_BYTES) {
    throw new SdspError('limit-exceeded', `bsdiff takes files of up to ${MAX_INPUT_BYTES} bytes; use sdsp/octodiff`);
  }
  const library = await loadLibbzip2();
  const alignments = target.length > 0 ? [...align(base, target)] : [];
  const added = new Uint8Array(alignments.reduce((sum, { start, end }) => sum + end - start, 0));
  const inserted = new Uint8Array(target.length - added.length);
  const control: number[] = [];
  let addedAt = 0;
  for (const [i, { start, end, shift }] of alignments.entries()) {
    const next = alignments.at(i + 1);
    const literal = target.subarray(end, next?.start);
    control.push(end - start, literal.length, next ? next.start + next.shift - (end + shift) : 0);
    for (let at = start; at < end; at++) added[addedAt++] = target[at] - base[at + shift];
    inserted.set(literal, end - addedAt);
  }
  return writeContainer(library, control, added, inserted);
}
