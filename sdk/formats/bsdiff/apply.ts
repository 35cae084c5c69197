import type { ApplyLimits } from '../format.ts';
import { checkBytes } from '../shared/check.ts';
import { objectLimit } from '../shared/output.ts';
import { decompress } from './bzip2.ts';
import { damaged, entriesOf, readContainer } from './container.ts';
import { type Libbzip2, loadLibbzip2 } from './libbzip2.ts';

function openStream(library: Libbzip2, stream: Uint8Array, size: number, name: string): Uint8Array {
  // Some encoders write nothing at all for an empty stream.
  const bytes = size === 0 && stream.length === 0 ? stream : decompress(library, stream, size);
  if (bytes === 'damaged') throw damaged(`has a stream of ${name} bytes that is not whole bzip2`);
  if (bytes === 'too-long' || bytes.length < size)
    throw damaged(`does not hold the ${size} ${name} bytes that it uses`);
  return bytes;
}

/** Returns the target. BSDIFF40 has no checksum of the base or the target, so a wrong base goes unnoticed here. */
export async function apply(
  base: Uint8Array,
  delta: Uint8Array,
  limits?: ApplyLimits,
): Promise<Uint8Array<ArrayBuffer>> {
  checkBytes('base', base);
  checkBytes('delta', delta);
  const library = await loadLibbzip2();
  const container = readContainer(library, delta, objectLimit(limits));
  let addedSize = 0;
  for (const { add } of entriesOf(container)) addedSize += add;
  const added = openStream(library, container.added, addedSize, 'added');
  const inserted = openStream(library, container.inserted, container.targetSize - addedSize, 'inserted');

  const target = new Uint8Array(container.targetSize);
  let made = 0;
  let addedAt = 0;
  let baseAt = 0;
  for (const { add, insert, seek } of entriesOf(container)) {
    target.set(added.subarray(addedAt, addedAt + add), made);
    addBase(target.subarray(made, made + add), base, baseAt);
    const insertedAt = made - addedAt;
    target.set(inserted.subarray(insertedAt, insertedAt + insert), made + add);
    made += add + insert;
    addedAt += add;
    baseAt += add + seek;
  }
  return target;
}

/** As in `bspatch`, bytes outside the base count as zero. */
function addBase(part: Uint8Array, base: Uint8Array, baseAt: number): void {
  const from = base.subarray(Math.max(0, baseAt), Math.max(0, baseAt + part.length));
  const to = part.subarray(Math.max(0, -baseAt));
  for (let i = 0; i < from.length; i++) to[i] += from[i];
}
