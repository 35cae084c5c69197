import fc from 'fast-check';
import { createSignature } from 'sdsp/octodiff';
import { expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { ChunkIndex, NOT_FOUND } from '../../../sdk/formats/octodiff/chunk-index.ts';
import { locateChunks, mergeLocations, scanRuns } from '../../../sdk/formats/octodiff/scan.ts';
import { joinSignature, signSlice, splitIntoSlices } from '../../../sdk/formats/octodiff/sign.ts';
import { readSignature } from '../../../sdk/formats/octodiff/signature.ts';
import { seeded } from '../../support/random.ts';
import { drain, fileOf, list, pairs, same, splice } from './support.ts';

const options = { chunkSize: 128 };
const indexOf = async (bytes) => new ChunkIndex(structuredClone(await readSignature(createSignature(bytes, options))));
const forSlicedPairs = (check) =>
  fc.assert(fc.asyncProperty(pairs(9000), fc.integer({ min: 1, max: 5 }), check), { seed: 4, numRuns: 80 });

async function locate(signed, local, count) {
  const index = await indexOf(signed);
  const locations = new Float64Array(index.signature.chunkCount).fill(NOT_FOUND);
  for (const slice of splitIntoSlices(local.length, 1, count)) {
    mergeLocations(locations, await locateChunks(fileOf(local), index, slice));
  }
  return [...locations];
}

test('joined slices equal the whole signature', () =>
  forSlicedPairs(async ({ base }, count) => {
    const slices = splitIntoSlices(base.length, 128, count).map((slice) => signSlice(fileOf(base), slice, options));
    return same(joinSignature(await Promise.all(slices), options), await drain(createSignature(base, options)));
  }));

test('a slice off the chunk boundaries is refused', async () => {
  const signing = signSlice(fileOf(new Uint8Array(999)), { start: 0, end: 200 }, options);
  await expect(signing).rejects.toMatchObject({ code: 'invalid-argument' });
});

test('the runs of all slices, end to end, make the local file', () =>
  forSlicedPairs(async ({ base, target }, count) => {
    const index = await indexOf(base);
    const parts = [];
    for (const slice of splitIntoSlices(target.length, 1, count)) {
      for (const { offset, length, signedOffset } of await list(scanRuns(fileOf(target), index, slice))) {
        parts.push(
          (signedOffset === undefined ? target.subarray(offset) : base.subarray(signedOffset)).slice(0, length),
        );
      }
    }
    return same(concat(parts), target);
  }));

test('a located chunk has the signed bytes', () =>
  forSlicedPairs(async ({ base, target }, count) => {
    return (await locate(base, target, count)).every((at, chunk) => {
      const wanted = base.subarray(chunk * 128, (chunk + 1) * 128);
      return at === NOT_FOUND || same(target.subarray(at, at + wanted.length), wanted);
    });
  }));

test.each([1, 2, 7])('in %i slices, only the edited chunk is missing', async (count) => {
  const signed = seeded(5).bytes(128 * 50 + 9);
  const expected = Array.from({ length: 51 }, (_, chunk) => chunk * 128 - (chunk > 10 ? 3 : 0)).with(10, NOT_FOUND);
  expect(await locate(signed, splice(signed, 1300, 3), count)).toEqual(expected);
});

test('one local chunk serves all signed chunks that equal it', async () => {
  const local = concat([Uint8Array.of(1, 2, 3), new Uint8Array(128)]);
  expect(await locate(new Uint8Array(128 * 4), local, 1)).toEqual([3, 3, 3, 3]);
});
