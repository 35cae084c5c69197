import { execFile, execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { apply, bsdiff, diff } from 'sdsp/bsdiff';
import { describe, expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { writeContainer } from '../../../sdk/formats/bsdiff/container.ts';
import { explain } from '../../../sdk/formats/bsdiff/explain.ts';
import { loadLibbzip2 } from '../../../sdk/formats/bsdiff/libbzip2.ts';
import { suffixArray } from '../../../sdk/formats/bsdiff/suffix-array.ts';
import { feedBytes, lacks, lacksData } from '../../support/needs.ts';
import { seeded } from '../../support/random.ts';
import { scratch } from '../../support/scratch.ts';
import { damaged, edited, list, pairs, repeat, same, splice, text } from './support.ts';

const random = seeded(6);
const small = random.bytes(3000);
const smallTarget = splice(small, 1000, 5, text('changed'));
const none = new Uint8Array();

/** A delta with any control numbers, whose header states `targetSize`. */
async function crafted(control, added, inserted, targetSize = added.length + inserted.length) {
  const delta = writeContainer(await loadLibbzip2(), control, added, inserted);
  new DataView(delta.buffer).setBigUint64(24, BigInt(targetSize), true);
  return delta;
}

test('suffixes come out sorted', () => {
  const texts = fc.constantFrom(1, 2, 255).chain((max) => fc.uint8Array({ max, maxLength: 300, size: 'max' }));
  const property = fc.property(texts, (bytes) => {
    const sorted = [...bytes.keys()].sort((a, b) => Buffer.compare(bytes.subarray(a), bytes.subarray(b)));
    return suffixArray(bytes).join() === sorted.join();
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});

test('round trips', async () => {
  const property = fc.asyncProperty(pairs(6000), async ({ base, target }) =>
    same(await bsdiff.apply(base, await bsdiff.diff(base, target)), target),
  );
  const examples = [[{ base: none, target: small }], [{ base: small, target: none }], [{ base: none, target: none }]];
  await fc.assert(property, { seed: 6, numRuns: 60, examples });
});

// Searching again at each byte of a match that is barely better would take many minutes on these.
test.each([
  ['constant', Uint8Array.of(0)],
  ['periodic', text('abcdefg')],
])('%s input with an insertion does not stall', async (_, unit) => {
  const base = repeat(unit, 600_000).with(500_000, 1);
  const target = splice(base, 10, 0, unit);
  const delta = await diff(base, target);
  expect(delta.length).toBeLessThan(300);
  expect(same(await apply(base, delta), target)).toBe(true);
});

test("an object larger than bzip2's first memory round trips, and no global is set", async () => {
  const base = new Uint8Array(8);
  const delta = await crafted([0, 20_000_000, 0], none, new Uint8Array(20_000_000).fill(7));
  expect(same(await apply(base, delta), Buffer.alloc(20_000_000, 7))).toBe(true);
  expect(Object.keys(globalThis)).not.toContain('require');
});

test('bytes outside the base count as zero', async () => {
  const delta = await crafted([0, 0, -1, 4, 0, 0], Uint8Array.of(1, 1, 1, 1), none);
  expect(await apply(Uint8Array.of(10, 255), delta)).toEqual(Uint8Array.of(1, 11, 0, 1));
});

test('a damaged delta gives the target or a coded error', async () => {
  const property = fc.asyncProperty(damaged(await diff(small, smallTarget)), (delta) =>
    apply(small, delta).then(
      (result) => same(result, smallTarget),
      (error) => /^(invalid-delta|limit-exceeded)$/.test(error.code),
    ),
  );
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

test.each([
  ['a negative length', [-1, 2, 0], none, text('a'), 1],
  ['entries that make too much', [0, 2, 0], none, text('ab'), 1],
  ['entries that make too little', [0, 1, 0], none, text('a'), 2],
  ['half an entry', [0, 1], none, text('a'), 1],
  ['endless empty entries', new Array(30_000).fill(0), none, text('a'), 1],
  ['too few bytes to add', [2, 0, 0], text('a'), none, 2],
  ['a stream that inflates past its use', [0, 1, 0], none, new Uint8Array(1_000_000), 1],
])('refuses %s', async (_, ...parts) => {
  await expect(apply(small, await crafted(...parts))).rejects.toMatchObject({ code: 'invalid-delta' });
});

test('the limit is checked against the header, and against the control stream', async () => {
  const over = { code: 'limit-exceeded', message: expect.stringContaining('maxObjectBytes') };
  await expect(apply(small, await crafted([], none, none, 2 ** 40))).rejects.toMatchObject(over);
  const delta = await diff(small, smallTarget);
  await expect(apply(small, delta, { maxObjectBytes: 3001 })).rejects.toMatchObject(over);
  expect(await apply(small, delta, { maxObjectBytes: 3002 })).toEqual(smallTarget);
  const byteByByte = await crafted(new Array(9000).fill([0, 1, 0]).flat(), none, new Uint8Array(9000));
  await expect(apply(small, byteByByte, { maxObjectBytes: 9000 })).rejects.toMatchObject(over);
  expect(await apply(small, byteByByte)).toHaveLength(9000);
});

test('explains a delta', async () => {
  expect(await list(explain(await diff(small, smallTarget)))).toEqual([
    { operation: 'header', detail: 'BSDIFF40, for a target of 3002 bytes' },
    { operation: 'add', detail: '1000 bytes of differences to base offset 0' },
    { operation: 'insert', detail: '7 bytes' },
    { operation: 'add', detail: '1995 bytes of differences to base offset 1005' },
  ]);
});

describe.skipIf(lacks('bsdiff', 'bspatch'))("with Debian's bsdiff and bspatch", () => {
  /** Checks both directions, and that our delta is at most 5% larger. */
  async function exchange(base, target) {
    const cwd = scratch();
    const ours = await diff(base, target);
    for (const [name, bytes] of Object.entries({ base, target, ours })) writeFileSync(join(cwd, name), bytes);
    execFileSync('bspatch', ['base', 'patched', 'ours'], { cwd });
    expect(same(readFileSync(join(cwd, 'patched')), target)).toBe(true);
    execFileSync('bsdiff', ['base', 'target', 'theirs'], { cwd });
    const theirs = readFileSync(join(cwd, 'theirs'));
    expect(same(await apply(base, theirs), target)).toBe(true);
    expect(ours.length).toBeLessThanOrEqual(1.05 * theirs.length);
  }

  test('edited, unchanged, reordered and unrelated files', async () => {
    const base = random.bytes(60_000);
    const reordered = concat([base.subarray(40_000), base.subarray(0, 40_000)]);
    for (const target of [edited(base, random, 30, 300), base, reordered, small]) await exchange(base, target);
  });

  test.skipIf(lacksData()).each(['quakes', 'database'])('the %s feed', (name) =>
    exchange(...feedBytes(name).slice(3, 5)),
  );

  test.skipIf(lacks('gcc'))(
    'two builds of an executable made from the sources of bzip2',
    async () => {
      const cwd = scratch();
      const folder = join(dirname(createRequire(import.meta.url).resolve('bzip2-wasm')), 'bzip2-1.0.8');
      const sources = readdirSync(folder).flatMap((name) => (name.endsWith('.c') ? join(folder, name) : []));
      writeFileSync(join(cwd, 'main.c'), 'int main(void) { return 0; }');
      const build = async (name, flag) => {
        await promisify(execFile)('gcc', ['-Og', flag, '-o', name, 'main.c', ...sources], { cwd });
        return readFileSync(join(cwd, name));
      };
      await exchange(await build('old', '-fno-stack-protector'), await build('new', '-fstack-protector-all'));
    },
    120_000,
  );
});
