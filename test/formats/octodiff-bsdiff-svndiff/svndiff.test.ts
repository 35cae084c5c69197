import { deflateSync } from 'node:zlib';
import fc from 'fast-check';
import { apply, decode, diff, encode, svndiff } from 'sdsp/svndiff';
import { describe, expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { explain } from '../../../sdk/formats/svndiff/explain.ts';
import { encodeIntegers } from '../../../sdk/formats/svndiff/integers.ts';
import { seeded } from '../../support/random.ts';
import { damaged, drain, edited, fileOf, list, pairs, repeat, same, splice, streamOf, text } from './support.ts';

const random = seeded(7);
const letters = text('aaaabbbbcccc');
const none = new Uint8Array();

const window = (offset, length, targetLength, instructions = [], data = []) =>
  concat([encodeIntegers([offset, length, targetLength, instructions.length, data.length]), instructions, data]);
const deltaOf = (version, ...windows) => concat([text('SVN'), [version], ...windows]);

/** The worked example of Subversion's notes/svndiff. */
const example = deltaOf(0, window(0, 12, 16, [0x04, 0, 0x04, 8, 0x81, 0x47, 8], text('d')));

test('applies a delta whole and byte by byte', async () => {
  expect(await svndiff.apply(letters, example)).toEqual(text('aaaaccccdddddddd'));
  expect(await drain(decode(streamOf(letters, 1), streamOf(example, 1)))).toEqual(text('aaaaccccdddddddd'));
});

test('explains a delta', async () => {
  expect((await list(explain(example))).map(({ operation, detail }) => `${operation}: ${detail}`)).toEqual([
    'header: svndiff version 0',
    'window: 16 bytes, with a view of 12 bytes at base offset 0',
    'copy: 4 bytes from base offset 0',
    'copy: 4 bytes from base offset 8',
    'data: 1 bytes',
    'copy: 7 bytes from target offset 8',
  ]);
});

test('a view may skip ahead, and an empty one may be anywhere', async () => {
  const delta = deltaOf(0, window(3, 2, 2, [2, 0]), window(0, 0, 1, [0x81], text('-')), window(7, 2, 2, [2, 0]));
  expect(await drain(decode(streamOf(letters, 5), delta))).toEqual(text('ab-bc'));
});

describe.each([0, 1])('version %i', (version) => {
  test('round trips', async () => {
    const property = fc.asyncProperty(pairs(250_000), async ({ base, target }) =>
      same(await apply(base, await diff(base, target, { version })), target),
    );
    const examples = [[{ base: none, target: letters }], [{ base: letters, target: none }]];
    await fc.assert(property, { seed: 8, numRuns: 25, examples });
  });

  test('a damaged delta gives a coded error or a result within the limit', async () => {
    const base = random.bytes(3000).map((byte) => byte & 15);
    const target = edited(concat([base, random.bytes(500).map((byte) => byte & 15)]), random, 20, 30);
    const property = fc.asyncProperty(damaged(await diff(base, target, { version })), (delta) =>
      apply(base, delta, { maxObjectBytes: 5000 }).then(
        (result) => result.length <= 5000,
        (error) => /^(invalid-delta|limit-exceeded|unsupported-version)$/.test(error.code),
      ),
    );
    await fc.assert(property, { seed: 9, numRuns: 400 });
  });
});

describe('a file longer than the look-ahead', () => {
  const base = random.bytes(3_000_000);

  test.each([
    ['an insertion', 0, 300_000],
    ['a deletion', 700_000, 0],
    ['a replacement', 2_300_000, 2_300_000],
  ])('is followed across %s', async (_, removed, added) => {
    const target = splice(base, 131_072, removed, random.bytes(added));
    const delta = await diff(base, target, { version: 0 });
    expect(delta.length).toBeLessThan(added + 66_000);
    expect(same(await apply(base, delta), target)).toBe(true);
  });

  test('gives the same delta from streams and files', async () => {
    const target = edited(base, random, 10, 200);
    const delta = await diff(base, target);
    expect(delta.length).toBeLessThan(4000);
    for (const as of [fileOf, (bytes) => streamOf(bytes, 50_001)]) {
      expect(same(await drain(encode(as(base), as(target))), delta)).toBe(true);
      expect(same(await drain(decode(as(base), as(delta))), target)).toBe(true);
    }
  });
});

const zlibWindow = (compressed) =>
  deltaOf(1, window(0, 0, 999, [3, 0x80, 0x87, 0x67], concat([[0x87, 0x67], compressed])));
const zlib = deflateSync(repeat('ab', 999));

test("reads zlib's own output", async () => {
  expect(await apply(none, zlibWindow(zlib))).toEqual(repeat('ab', 999));
});

test.each([
  ['a view that starts further back', deltaOf(0, window(4, 4, 0), window(3, 9, 0)), 'moves its source view back'],
  ['a view that ends further back', deltaOf(0, window(0, 8, 0), window(1, 2, 0)), 'moves its source view back'],
  ['a view past the base', deltaOf(0, window(2 ** 50, 1, 0)), 'of a base that has 12'],
  ['a copy past the view', deltaOf(0, window(0, 4, 4, [4, 1])), 'outside its window'],
  ['a copy of target not yet made', deltaOf(0, window(0, 0, 1, [0x41, 0])), 'outside its window'],
  ['an unknown instruction', deltaOf(0, window(0, 0, 1, [0xc1])), 'unknown instruction'],
  ['an empty instruction', deltaOf(0, window(0, 4, 1, [0, 0, 0])), 'no length'],
  ['an unfilled window', deltaOf(0, window(0, 4, 5, [4, 0])), 'do not fill'],
  ['unused data', deltaOf(0, window(0, 4, 4, [4, 0], [1])), 'unused data'],
  ['an endless number', deltaOf(0, repeat(0x80, 99)), 'impossibly large'],
  ['a trailing byte', concat([example, [0]]), 'cut short'],
  ['a section that inflates too far', zlibWindow(deflateSync(new Uint8Array(900_000))), 'not zlib'],
  ['a wrong zlib checksum', zlibWindow(zlib.with(-1, ~zlib.at(-1))), 'not zlib'],
])('refuses %s', async (_, delta, cause) => {
  await expect(apply(letters, delta)).rejects.toMatchObject({
    code: 'invalid-delta',
    message: expect.stringContaining(cause),
  });
});

test('names the version that it cannot read or write', async () => {
  await expect(apply(letters, deltaOf(2))).rejects.toMatchObject({ code: 'unsupported-version' });
  await expect(diff(letters, letters, { version: 2 })).rejects.toMatchObject({ code: 'invalid-argument' });
});

test('the limit holds for the object in apply, and for each window in decode', async () => {
  const over = { code: 'limit-exceeded' };
  const twice = concat([example, example.subarray(4)]);
  await expect(apply(letters, twice, { maxObjectBytes: 31 })).rejects.toMatchObject(over);
  expect(await drain(decode(letters, twice, { maxObjectBytes: 16 }))).toHaveLength(32);
  await expect(drain(decode(letters, deltaOf(0, window(0, 0, 2 ** 40))))).rejects.toMatchObject(over);
});
