import { createCipheriv } from 'node:crypto';
import fc from 'fast-check';
import { apply, createApplyStream, createDiffStream, createTargetReader, diff } from 'sdsp/vcdiff';
import { describe, expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { choosePieces } from '../../../sdk/formats/vcdiff/stream/locate.ts';
import { lacks } from '../../support/needs.ts';
import { seeded } from '../../support/random.ts';
import { scratch } from '../../support/scratch.ts';
import {
  coded,
  deltaOf,
  diffOptions,
  expectSame,
  HEADER,
  integer,
  pairs,
  streamOf,
  through,
  xdelta3,
} from './support.ts';

const MiB = 2 ** 20;

/** Like a file: it answers later, and refuses to read past its end. */
function fileOf(bytes) {
  const reads = [];
  return {
    reads,
    size: bytes.length,
    async read(into, position) {
      await Promise.resolve();
      if (position < 0 || position + into.length > bytes.length) throw new Error('outside the file');
      reads.push(into.length);
      into.set(bytes.subarray(position, position + into.length));
    },
  };
}

const base = seeded(1).bytes(10_000);
const target = concat([base.subarray(6000), base.subarray(0, 5000)]);
const tenWindows = diff(base, target, { windowBytes: 900 });

test('any chunking gives the bytes that diff and apply give', async () => {
  const chunkSizes = fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 10, max: 5000 }));
  await fc.assert(
    fc.asyncProperty(pairs(1500), diffOptions, chunkSizes, async ({ base, target }, options, chunkSize) => {
      const delta = await through(createDiffStream(fileOf(base), options), target, chunkSize);
      expectSame(delta, diff(base, target, options));
      expectSame(await through(createApplyStream(fileOf(base)), delta, chunkSize), target);
    }),
    { seed: 1, numRuns: 60 },
  );
});

describe('a base too large to hold', () => {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  const noise = (size) => cipher.update(Buffer.alloc(size));
  const large = noise(36 * MiB);
  for (let page = 4 * MiB; page < 8 * MiB; page += 4096) large.fill(0, page, page + 2500);
  const edited = Buffer.from(large.subarray(20 * MiB + 1, 22 * MiB));
  for (let at = 0; at < edited.length; at += 5000) edited[at] ^= 1;
  const shuffled = Array.from({ length: 100 }, (_, index) => large.subarray(((index * 37) % 100) * 99_991));
  const moved = concat([
    large.subarray(31 * MiB + 7),
    noise(300_000),
    edited,
    ...shuffled.map((rest) => rest.subarray(0, 20_000)),
  ]);
  const streamed = (file) => through(createDiffStream(file, { windowBytes: MiB }), moved, 300_000);

  test('far moves, insertions and edits still give a small delta, in bounded reads', async () => {
    const file = fileOf(large);
    const delta = await streamed(file);
    expect(delta.length).toBeLessThan(310_000);
    expectSame(apply(large, delta), moved);
    expectSame(await through(createApplyStream(file), delta), moved);
    expect(Math.max(...file.reads)).toBeLessThanOrEqual(4 * MiB);
  });

  test.skipIf(lacks('xdelta3'))('xdelta3 reads the delta', async () => {
    expectSame(xdelta3(scratch(), '-d', large, await streamed(large)), moved);
  });

  test('empty and unrelated targets round trip', async () => {
    for (const other of [new Uint8Array(0), noise(70_000)]) {
      expectSame(apply(large, await through(createDiffStream(large), other)), other);
    }
  });

  test('positions beyond 32 bits are read, and no window spans that much', async () => {
    const far = 2 ** 40 + 5;
    const huge = { size: 2 ** 41, read: (into, position) => void into.fill(position === far + 3 ? 1 : 0) };
    const delta = deltaOf({ source: [10, far], size: 4, codes: [20], addresses: [3] });
    expect([...(await through(createApplyStream(huge), delta))]).toEqual([1, 1, 1, 1]);

    const stretches = [
      { from: 0, to: 1000, shift: 0 },
      { from: 2000, to: 90_000, shift: far },
    ];
    expect(choosePieces(stretches, 100_000, huge.size).map(({ start }) => start > 2 ** 39)).toEqual([true]);
  });
});

describe('flow and failure', () => {
  test('one chunk of many windows is decoded no faster than it is read', async () => {
    const file = fileOf(base);
    const reader = streamOf(tenWindows).pipeThrough(createApplyStream(file)).getReader();
    await reader.read();
    await new Promise((resolve) => setImmediate(resolve));
    expect(file.reads.length).toBeLessThanOrEqual(2);
    await reader.cancel();
  });

  test.each([createDiffStream, createApplyStream])('cancelling or aborting one end stops the other', async (create) => {
    const reason = new Error('enough');
    const cancelled = create(base);
    await cancelled.readable.cancel(reason);
    await expect(cancelled.writable.getWriter().closed).rejects.toBe(reason);
    const aborted = create(base);
    await aborted.writable.abort(reason);
    await expect(aborted.readable.getReader().read()).rejects.toBe(reason);
  });

  test.each([createDiffStream, createApplyStream])(
    'a failing base or a text chunk is a coded error',
    async (create) => {
      const broken = { size: base.length, read: () => Promise.reject(new Error('disk on fire')) };
      await expect(through(create(broken), tenWindows)).rejects.toEqual(coded('io-error', 'disk on fire'));
      const wrong = new Blob(['text']).stream().pipeThrough(new TextDecoderStream()).pipeThrough(create(base));
      await expect(wrong.getReader().read()).rejects.toEqual(coded('invalid-argument'));
      expect(() => create({ ...broken, size: Number.NaN })).toThrow(coded('invalid-argument'));
    },
  );

  test.each([
    ['maxWindowBytes', 900],
    ['maxTargetBytes', 9000],
  ])('%s', async (name, size) => {
    expectSame(await through(createApplyStream(base, { [name]: size }), tenWindows), target);
    await expect(through(createApplyStream(base, { [name]: size - 1 }), tenWindows)).rejects.toEqual(
      coded('limit-exceeded', name),
    );
  });

  test('a window that declares a huge length is refused before its bytes arrive', async () => {
    const { readable, writable } = createApplyStream(base);
    const written = writable.getWriter().write(Uint8Array.from([...HEADER, 0, ...integer(2 ** 40)]));
    await expect(written).rejects.toEqual(coded('limit-exceeded', 'maxWindowBytes'));
    await expect(readable.getReader().read()).rejects.toEqual(coded('limit-exceeded'));
  });
});

describe('the pull decoder', () => {
  test.each([7, 900, 4000, 20_000])('fills buffers of %i bytes, and nothing around them', async (size) => {
    const reader = createTargetReader(fileOf(base), streamOf(tenWindows, 5));
    const memory = new Uint8Array(size + 2).fill(0xee);
    const into = memory.subarray(1, -1);
    const parts = [];
    for (let count = await reader.read(into); count > 0; count = await reader.read(into)) {
      parts.push(into.slice(0, count));
    }
    expectSame(concat(parts), target);
    expect(parts).toHaveLength(Math.ceil(target.length / size));
    expect([memory[0], memory.at(-1)]).toEqual([0xee, 0xee]);
  });

  test('reads that are not awaited stay in order', async () => {
    const reader = createTargetReader(base, tenWindows);
    const buffers = [3000, 1, 5999].map((size) => new Uint8Array(size));
    await Promise.all(buffers.map((buffer) => reader.read(buffer)));
    expectSame(concat(buffers), target);
  });

  test('a delta that is cut short fails, and does not just end', async () => {
    const reader = createTargetReader(base, tenWindows.subarray(0, -1));
    await expect(reader.read(new Uint8Array(20_000))).rejects.toEqual(coded('invalid-delta', 'cut short'));
  });

  test("cancel reaches the delta's stream", async () => {
    const reason = await new Promise((cancel) => createTargetReader(base, new ReadableStream({ cancel })).cancel());
    expect(reason).toEqual(coded('closed'));
  });
});
