import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import fc from 'fast-check';
import { apply, createDelta, createSignature, diff, patch } from 'sdsp/octodiff';
import { describe, expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { explain } from '../../../sdk/formats/octodiff/explain.ts';
import * as nodeSha1 from '../../../sdk/formats/octodiff/sha1-node.ts';
import * as webSha1 from '../../../sdk/formats/octodiff/sha1-web.ts';
import { DATA, lacksData } from '../../support/needs.ts';
import { seeded } from '../../support/random.ts';
import { damaged, drain, edited, fileOf, list, pairs, repeat, same, splice, streamOf, text } from './support.ts';

const read = (path) => new Uint8Array(readFileSync(join(DATA, path)));
const random = seeded(1);
const small = random.bytes(3000);
const smallTarget = splice(small, 1000, 5, text('changed'));

describe.skipIf(lacksData()).each([
  ['quakes', '000.json', '001.json'],
  ['database', '003.bin', '004.bin'],
])('the %s vectors of go-octodiff', (feed, from, to) => {
  test.each([
    ['adler32', 2048],
    ['adler32v2', 512],
  ])('%s in chunks of %i', async (checksum, chunkSize) => {
    const [base, target] = [from, to].map((name) => read(`feeds/${feed}/${name}`));
    const [signature, delta] = ['sig', 'delta'].map((kind) =>
      read(`vectors/octodiff/${feed}-${checksum}-${chunkSize}.octo${kind}`),
    );
    expect(await drain(createSignature(base, { checksum, chunkSize }))).toEqual(signature);
    expect(same(await apply(base, delta), target)).toBe(true);
    const ours = await drain(createDelta(signature, target));
    expect(same(await apply(base, ours), target)).toBe(true);
    expect(ours.length).toBeLessThanOrEqual(delta.length);
    if (checksum === 'adler32') expect(same(ours, delta)).toBe(true);
  });
});

describe.each(['adler32', 'adler32v2'])('with %s', (checksum) => {
  test.each([128, 2048, 31_744])('chunks of %i are found at any offset, across blocks', async (chunkSize) => {
    const base = seeded(2).bytes(2_300_001);
    const target = splice(splice(base, 1_048_000, 0, base.subarray(7, 1008).toReversed()), 3, 1);
    const delta = await diff(base, target, { checksum, chunkSize });
    expect(delta.length).toBeLessThan(2 * chunkSize + 1200);
    expect(same(await apply(base, delta), target)).toBe(true);
  });

  test('round trips', async () => {
    const property = fc.asyncProperty(pairs(20_000), fc.integer({ min: 128, max: 700 }), async (pair, chunkSize) => {
      const delta = await diff(pair.base, pair.target, { checksum, chunkSize });
      return same(await apply(pair.base, delta), pair.target);
    });
    await fc.assert(property, { seed: 1, numRuns: 120 });
  });
});

test('bytes, streams and files give the same output', async () => {
  const base = random.bytes(1_200_000);
  const target = edited(base, random, 8, 5000);
  const signature = await drain(createSignature(base));
  const delta = await drain(createDelta(signature, target));
  for (const as of [fileOf, (bytes) => streamOf(bytes, 4099), (bytes) => Buffer.from(bytes)]) {
    expect(same(await drain(createSignature(as(base))), signature)).toBe(true);
    expect(same(await drain(createDelta(as(signature), as(target))), delta)).toBe(true);
    expect(same(await drain(patch(as(base), as(delta))), target)).toBe(true);
  }
});

test('a delta may arrive byte by byte', async () => {
  expect(await drain(patch(small, streamOf(await diff(small, smallTarget), 1)))).toEqual(smallTarget);
});

test('progress rises to the size in each phase', async () => {
  const base = new Uint8Array(2_500_000);
  const seen = { signature: [], hash: [], delta: [], patch: [] };
  const options = { onProgress: ({ phase, done, total }) => seen[phase].push([done, total]) };
  await drain(patch(base, createDelta(createSignature(base, options), base, options), options));
  for (const [phase, reports] of Object.entries(seen)) {
    expect(reports).toHaveLength(3);
    expect(reports).toEqual(reports.toSorted(([a], [b]) => a - b));
    expect(reports.at(-1)).toEqual([base.length, phase === 'patch' ? undefined : base.length]);
  }
});

test('an unchanged file of equal chunks is one copy', async () => {
  const base = new Uint8Array(3_000_001);
  expect((await list(explain(await diff(base, base)))).slice(1)).toEqual([
    { operation: 'copy', detail: '3000001 bytes from base offset 0' },
  ]);
});

// A hash of 31,744 bytes at each of these positions would take minutes.
test('a long run whose checksum matches, and whose hash does not, neither stalls nor hides later matches', async () => {
  const rest = random.bytes(317_440);
  const base = concat([new Uint8Array(31_744), rest]);
  const target = concat([repeat(0x80, 6_000_000), rest]);
  const delta = await diff(base, target, { chunkSize: 31_744 });
  expect(delta.length).toBeLessThan(6_000_200);
  expect(same(await apply(base, delta), target)).toBe(true);
});

test('a wrong base is refused', async () => {
  const delta = await diff(small, smallTarget, { chunkSize: 128 });
  await expect(apply(small.with(0, ~small[0]), delta)).rejects.toMatchObject({ code: 'checksum-mismatch' });
  await expect(apply(small.subarray(1), delta)).rejects.toMatchObject({ code: 'invalid-delta' });
});

test('a damaged delta gives the target or a coded error', async () => {
  const property = fc.asyncProperty(damaged(await diff(small, smallTarget, { chunkSize: 128 })), (delta) =>
    apply(small, delta).then(
      (result) => same(result, smallTarget),
      (error) => /^(invalid-delta|checksum-mismatch|unsupported-)/.test(error.code),
    ),
  );
  await fc.assert(property, { seed: 2, numRuns: 400 });
});

test('a damaged signature gives a delta that works, or a coded error', async () => {
  const property = fc.asyncProperty(damaged(await drain(createSignature(small, { chunkSize: 128 }))), (signature) =>
    drain(createDelta(signature, smallTarget)).then(
      async (delta) => same(await apply(small, delta), smallTarget),
      (error) => /^(invalid-signature|unsupported-)/.test(error.code),
    ),
  );
  await fc.assert(property, { seed: 3, numRuns: 300 });
});

test('each limit is kept, and named', async () => {
  const over = (name) => ({ code: 'limit-exceeded', message: expect.stringContaining(name) });
  const signature = await drain(createSignature(small));
  const delta = await diff(small, smallTarget);
  const limits = { maxObjectBytes: 2000 };
  for (const source of [signature, fileOf(signature), streamOf(signature, 9)]) {
    const limited = createDelta(source, small, { maxSignatureBytes: 50 });
    await expect(drain(limited)).rejects.toMatchObject(over('maxSignatureBytes'));
  }
  await expect(apply(small, delta, limits)).rejects.toMatchObject(over('maxObjectBytes'));
  await expect(drain(patch(streamOf(small, 9), delta, limits))).rejects.toMatchObject(over('maxObjectBytes'));
  const held = createDelta(signature, streamOf(smallTarget, 9), limits);
  await expect(drain(held)).rejects.toMatchObject(over('maxObjectBytes'));
});

test.each([{ chunkSize: 127 }, { chunkSize: 31_745 }, { chunkSize: 200.5 }, { checksum: 'toString' }])(
  'refuses the option %o',
  (options) => {
    expect(() => createSignature(small, options)).toThrow(expect.objectContaining({ code: 'invalid-argument' }));
  },
);

test('an input that fails, or is not bytes, gives a coded error', async () => {
  const broken = { size: 10, read: () => Promise.reject(new Error('disk gone')) };
  await expect(drain(createSignature(broken))).rejects.toMatchObject({ code: 'io-error' });
  await expect(drain(createSignature('text'))).rejects.toMatchObject({ code: 'invalid-argument' });
  await expect(drain(createSignature(streamOf({ length: 1, subarray: () => 'text' }, 1)))).rejects.toMatchObject({
    code: 'invalid-argument',
  });
});

test('cancelling the output cancels the input', async () => {
  let cancelled = false;
  const input = streamOf(new Uint8Array(5_000_000), 65_536, () => {
    cancelled = true;
  });
  const reader = createSignature(input).getReader();
  await reader.read();
  await reader.read();
  await reader.cancel();
  expect(cancelled).toBe(true);
});

test('explains a signature', async () => {
  expect(await list(explain(await drain(createSignature(text('abc')))))).toEqual([
    { operation: 'signature', detail: '3 bytes in 1 chunks, adler32 and SHA-1' },
    { operation: 'chunk', detail: '3 bytes at 0, checksum 024d0127, SHA-1 a9993e364706816aba3e25717850c26c9cd0d89d' },
  ]);
});

test('the second checksum is the Adler-32 of zlib, also where its sums are largest', async () => {
  for (const chunk of [repeat(0xff, 31_744), repeat(0xff, 31_743), small]) {
    const signature = await drain(createSignature(chunk, { checksum: 'adler32v2', chunkSize: 31_744 }));
    expect(signature.subarray(-24, -20).toReversed()).toEqual(new Uint8Array(deflateSync(chunk).subarray(-4)));
  }
});

test("the browser's SHA-1 agrees with Node's", () => {
  const [web, node] = [webSha1, nodeSha1].map(({ createSha1, writeSha1 }) => {
    const hash = createSha1();
    hash.update(small.subarray(0, 77));
    hash.update(small.subarray(77));
    const both = concat([hash.digest(), new Uint8Array(20)]);
    writeSha1(smallTarget, both, 20);
    return both;
  });
  expect(web).toEqual(node);
});
