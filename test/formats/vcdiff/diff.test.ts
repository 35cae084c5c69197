import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { apply, diff, indexBase, vcdiff } from 'sdsp/vcdiff';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { Encoder, settle } from '../../../sdk/formats/vcdiff/encoder/encoder.ts';
import { explain } from '../../../sdk/formats/vcdiff/explain.ts';
import { seeded } from '../../support/random.ts';
import { coded, diffOptions, expectSame, pairs, records, relatedPair, text } from './support.ts';

const json = (value) => text(JSON.stringify(value));
const steps = (delta, name) => [...explain(delta)].filter(({ operation }) => operation === name);

function roundTrip(base, target, options = {}) {
  const delta = diff(base, target, options);
  expectSame(apply(base, delta), target);
  return delta;
}

describe('round trips', () => {
  test('related data, with any options', () => {
    fc.assert(
      fc.property(pairs(6000), diffOptions, ({ base, target }, options) => void roundTrip(base, target, options)),
      { seed: 1, numRuns: 500 },
    );
  });

  test('arbitrary short data', () => {
    const bytes = fc.uint8Array({ max: 2, maxLength: 40, size: 'max' });
    fc.assert(
      fc.property(bytes, bytes, (base, target) => void roundTrip(base, target)),
      { seed: 2, numRuns: 1000 },
    );
  });

  test.each([
    ['an empty base', '', 'some text'],
    ['an empty target', 'some text', ''],
    ['both empty', '', ''],
    ['a change inside a character', `${'mañana '.repeat(99)}año`, `${'mañana '.repeat(99)}aòo`],
  ])('%s', (_, base, target) => void roundTrip(text(base), text(target)));

  test('Buffers and unaligned views', () => {
    const { base, target } = relatedPair(5, 4000);
    const unaligned = (bytes) => Buffer.concat([Buffer.alloc(3), bytes, Buffer.alloc(2)]).subarray(3, -2);
    const delta = diff(unaligned(base), unaligned(target));
    expectSame(delta, diff(base, target));
    expectSame(apply(unaligned(base), unaligned(delta)), target);
  });

  test('an indexed base serves many targets, and keeps its own copy', () => {
    const base = seeded(3).bytes(20_000);
    const lent = base.slice();
    const indexed = indexBase(lent);
    lent.fill(0);
    for (const cut of [1, 19_000, 7000]) {
      const target = concat([base.subarray(cut), base, base.subarray(0, cut)]);
      const delta = indexed.diff(target);
      expectSame(apply(base, delta), target);
      expect(delta.length).toBeLessThan(50);
    }
  });

  test('earlier calls leave no trace', () => {
    const cases = Array.from({ length: 50 }, (_, seed) => relatedPair(seed, 100 * seed));
    const first = cases.map(({ base, target }) => vcdiff.diff(base, target));
    const again = cases.toReversed().map(({ base, target }) => vcdiff.diff(base, target));
    expect(again.reverse().map(String)).toEqual(first.map(String));
    for (const [index, { base, target }] of cases.entries()) expectSame(vcdiff.apply(base, first[index]), target);
  });

  test('more new text than the short-match index holds', () => {
    const random = seeded(4);
    const digits = () => random.bytes(700_000).map((byte) => 48 + (byte % 10));
    const target = digits();
    expect(roundTrip(digits(), target).length).toBeLessThan(target.length);
  });
});

describe('what the matcher finds', () => {
  const random = seeded(6);
  const noise = random.bytes(200_000);
  const list = records(random, 2000);
  const pattern = random.bytes(7);
  const brokenPattern = Buffer.alloc(200_000, pattern).map((byte, at) => (at % 211 === 0 ? ~byte : byte));

  test.each([
    ['no change', noise, noise, 30],
    ['a moved block', noise, concat([noise.subarray(150_001), noise.subarray(0, 150_001)]), 40],
    ['a run', noise, new Uint8Array(500_000), 30],
    ['a pattern that the base has only in pieces', brokenPattern, Buffer.alloc(500_000, pattern), 50],
    ['new data that repeats', text('x'), concat([noise, noise]), 200_040],
    ['unrelated data', noise, random.bytes(200_000), 200_030],
    ['one record fewer among similar ones', json(list), json(list.toSpliced(700, 1)), 40],
    ['reordered records', json(list), json(list.toSorted((a, b) => a.id - b.id)), 6 * list.length],
  ])('%s', (_, base, target, most) => {
    expect(roundTrip(base, target).length).toBeLessThanOrEqual(most);
  });
});

describe('options', () => {
  const base = seeded(7).bytes(1000);
  const target = concat([base, text('new words, '.repeat(100))]);

  test('targetMatching', () => {
    const fromTarget = (options) =>
      steps(roundTrip(base, target, options), 'COPY').some(({ detail }) => detail.includes('from target'));
    expect([fromTarget({}), fromTarget({ targetMatching: false })]).toEqual([true, false]);
  });

  test('windowBytes', () => {
    expect(steps(roundTrip(base, target, { windowBytes: 700 }), 'window')).toHaveLength(3);
    for (const windowBytes of [0, 1.5, Number.NaN, 2 ** 27]) {
      expect(() => diff(base, target, { windowBytes })).toThrow(coded('invalid-argument', 'windowBytes'));
    }
  });

  test.each([false, true])('checksum, with interleaved %s', (interleaved) => {
    const delta = roundTrip(base, target, { checksum: true, interleaved });
    expect(steps(delta, 'window')[0].detail.includes('interleaved')).toBe(interleaved);
    expect(() => apply(base.toReversed(), delta)).toThrow(coded('checksum-mismatch'));
  });
});

describe('WebAssembly', () => {
  afterEach(() => vi.restoreAllMocks());

  test('the embedded module is built from simd.wat', () => {
    const { stderr, status } = spawnSync(process.execPath, ['scripts/build-wasm.mjs', '--check'], { encoding: 'utf8' });
    expect({ stderr, status }).toEqual({ stderr: '', status: 0 });
  });

  test('SIMD and plain code give the same bytes', () => {
    const encoders = [new Encoder(100_000), new Encoder()];
    expect(encoders.map(({ matcher }) => Boolean(matcher.space.simd))).toEqual([true, false]);
    // As doubles, 0 equals -0 and NaN differs from itself.
    const doubles = (middle) => new Uint8Array(new Float64Array(99).fill(1).with(50, middle).buffer);
    const traps = [0, Number.NaN].map((value) => [{ base: doubles(value), target: doubles(-value) }]);
    fc.assert(
      fc.property(pairs(6000), ({ base, target }) => {
        const [fast, plain] = encoders.map((encoder) => {
          encoder.setBase(base, target.length);
          return encoder.encode(target, settle({}, 50_000));
        });
        expectSame(plain, fast);
      }),
      { seed: 3, numRuns: 400, examples: traps },
    );
  });

  test('where it is forbidden, diff tries once and then works without it', async () => {
    const compile = vi.spyOn(WebAssembly, 'Module').mockImplementation(
      class {
        constructor() {
          throw new WebAssembly.CompileError('Refused by the content security policy');
        }
      },
    );
    vi.resetModules();
    const fresh = await import('sdsp/vcdiff');
    for (const size of [1000, 3_000_000]) {
      const [base, target] = ['abc', 'abcd'].map((fill) => Buffer.alloc(size, fill));
      expectSame(apply(base, fresh.diff(base, target)), target);
    }
    expect(compile).toHaveBeenCalledTimes(1);
  });
});
