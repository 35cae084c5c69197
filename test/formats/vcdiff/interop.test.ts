import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import ably from '@ably/vcdiff-decoder';
import { createDelta } from 'fossil-delta';
import { apply, createApplyStream, diff, vcdiff } from 'sdsp/vcdiff';
import { describe, expect, test } from 'vitest';
import { DATA, FEEDS, feedBytes, feedValues, JSON_FEEDS, lacks, lacksData } from '../../support/needs.ts';
import { seeded } from '../../support/random.ts';
import { scratch } from '../../support/scratch.ts';
import { coded, expectSame, records, relatedPair, text, through, xdelta3 } from './support.ts';

const noData = lacksData();
const noXdelta3 = lacks('xdelta3');

function vectors(kind) {
  const root = join(DATA, 'vectors/vcdiff', kind);
  const deltas = readdirSync(root, { recursive: true }).filter((path) => path.endsWith('delta.vcdiff'));
  return deltas.map((path) => {
    const read = (name) => readFileSync(join(root, dirname(path), name));
    return { name: dirname(path), base: read('source'), delta: read('delta.vcdiff'), target: read('target') };
  });
}

function updates(feed) {
  const published = JSON_FEEDS.includes(feed) ? feedValues(feed).map((value) => text(JSON.stringify(value))) : null;
  const versions = published ?? feedBytes(feed);
  return versions.slice(1).map((target, index) => ({ base: versions[index], target }));
}

describe.skipIf(noData)('vectors', () => {
  test('the 32 valid deltas decode, whole and streamed', async () => {
    const cases = vectors('targeted-positive');
    expect(cases).toHaveLength(32);
    for (const { base, delta, target } of cases) {
      expectSame(apply(base, delta), target);
      expectSame(await through(createApplyStream(base), delta, Math.ceil(delta.length / 50)), target);
    }
  });

  test('the 33 invalid deltas are refused, whole and streamed', async () => {
    const cases = vectors('targeted-negative');
    expect(cases).toHaveLength(33);
    for (const { name, base, delta } of cases) {
      // Some of them also name a secondary compressor, which is met first.
      const error = coded(expect.stringMatching(/^(invalid-delta|unsupported-feature)$/));
      expect(() => apply(base, delta), name).toThrow(error);
      await expect(through(createApplyStream(base), delta, 1), name).rejects.toEqual(error);
    }
  });

  test.each(['standard', 'interleaved', 'checksum', 'interleaved-checksum'])("open-vcdiff's %s", async (dialect) => {
    for (const [feed, from] of Object.entries({ quakes: 0, database: 3 })) {
      const [base, target] = feedBytes(feed).slice(from);
      const delta = readFileSync(join(DATA, `vectors/open-vcdiff/${feed}-${dialect}.vcdiff`));
      expectSame(apply(base, delta), target);
      expectSame(await through(createApplyStream(base), delta, 1), target);
      if (!dialect.includes('checksum')) continue;
      const wrongBase = base.map((byte) => byte ^ 1);
      expect(() => apply(wrongBase, delta)).toThrow(coded('checksum-mismatch'));
    }
  });
});

describe.skipIf(noData).each(FEEDS)('the %s feed', (feed) => {
  test("Ably's decoder reads our deltas, which are smaller than fossil-delta's", () => {
    let ours = 0;
    let fossil = 0;
    for (const { base, target } of updates(feed)) {
      const delta = vcdiff.diff(base, target);
      expectSame(apply(base, delta), target);
      expectSame(ably.decode(delta, base), target);
      ours += delta.length;
      fossil += createDelta(base, target).length;
    }
    expect(ours).toBeLessThan(fossil);
  });

  test.skipIf(noXdelta3)('deltas work both ways with xdelta3, and ours are at most a tenth larger', () => {
    const folder = scratch();
    const all = updates(feed);
    let ours = 0;
    let theirs = 0;
    for (const { base, target } of all.filter((_, index) => index % Math.ceil(all.length / 5) === 0)) {
      const ourDelta = diff(base, target);
      const theirDelta = xdelta3(folder, '-e -9 -S none -A -n -B 2097152 -W 2097152', base, target);
      expectSame(xdelta3(folder, '-d', base, ourDelta), target);
      expectSame(apply(base, theirDelta), target);
      ours += ourDelta.length;
      theirs += theirDelta.length;
    }
    expect(ours / theirs).toBeLessThanOrEqual(1.1);
  });
});

describe.skipIf(noXdelta3)('xdelta3', () => {
  const random = seeded(1);
  const list = records(random, 1000);
  const base = text(JSON.stringify(list));
  const target = text(JSON.stringify([...list.slice(500), ...records(random, 100), ...list.slice(0, 400)]));

  test('its application header is skipped, and its checksums of several windows are verified', () => {
    const delta = xdelta3(scratch(), '-e -S none -W 16384', base, target);
    expect(delta[4]).toBe(4);
    expectSame(apply(base, delta), target);
    expect(() => apply(base.toReversed(), delta)).toThrow(coded('checksum-mismatch'));
  });

  test.each(['lzma', 'djw'])('its %s compression is refused by name, with the flag that avoids it', (name) => {
    const delta = xdelta3(scratch(), `-e -S ${name}`, base, target);
    expect(() => apply(base, delta)).toThrow(
      coded('unsupported-feature', `${name} compression; make it with xdelta3 -S none`),
    );
  });

  test.each([{ checksum: true }, { targetMatching: false }, { windowBytes: 999, checksum: true }])(
    'it reads our output with %o',
    (options) => expectSame(xdelta3(scratch(), '-d', base, diff(base, target, options)), target),
  );

  test('it reads our deltas of empty, repetitive and binary data', () => {
    const folder = scratch();
    const empty = new Uint8Array(0);
    const generated = Array.from({ length: 20 }, (_, seed) => relatedPair(seed, 3000));
    for (const pair of [{ base: empty, target }, { base, target: empty }, ...generated]) {
      expectSame(xdelta3(folder, '-d', pair.base, diff(pair.base, pair.target)), pair.target);
    }
  });

  test('it reads a target larger than its largest window', () => {
    const long = Buffer.alloc(17 * 2 ** 20, target);
    expectSame(xdelta3(scratch(), '-d', base, diff(base, long)), long);
  });
});
