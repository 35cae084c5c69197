import fc from 'fast-check';
import { apply, diff, jsonPatch } from 'sdsp/json-patch';
import { describe, expect, test } from 'vitest';
import { seeded } from '../../support/random.ts';
import { applyWithPeer, coded, deepFreeze, json, range, roundTrip, shuffle, sizeOf } from './support.ts';

const filler = 'the same long text in every item, '.repeat(3);

test.each([
  [[5, 6, 7], [5]],
  [false, 3],
  [null, {}],
  [{ 0: 1 }, [1]],
  [[[1]], [{ 0: 1 }]],
  [{ b: 1 }, { a: 2, b: 1 }],
  [
    { 'a/b': 1, '~': 1, filler },
    { 'a/b': 2, '~': 2, filler },
  ],
])('%j becomes %j', (base, target) => {
  expect(applyWithPeer(base, roundTrip(base, target))).toEqual(target);
});

test('key order is no change', () => {
  expect(
    diff(
      [
        { a: 1, b: 2 },
        { a: 3, b: 4 },
      ],
      [
        { b: 2, a: 1 },
        { b: 4, a: 3 },
      ],
    ),
  ).toEqual([]);
});

test('a subtree is replaced when that is shorter', () => {
  expect(diff({ filler, at: [1, 2, 3] }, { filler, at: [4, 5, 6] })).toEqual([
    { op: 'replace', path: '/at', value: [4, 5, 6] },
  ]);
});

test('a renamed key is a move', () => {
  expect(diff({ old: { filler } }, { new: { filler } })).toEqual([{ op: 'move', from: '/old', path: '/new' }]);
});

describe('values mean what JSON.stringify makes of them', () => {
  test('Dates, toJSON, undefined, NaN, holes and class instances', () => {
    const target = {
      date: new Date(0),
      custom: { toJSON: () => 'c' },
      gone: undefined,
      list: [Number.NaN, undefined, () => 1, new Number(2)],
      holes: new Array(2),
      map: new Map([[1, 2]]),
    };
    const plain = JSON.parse(JSON.stringify(target));
    expect(apply({ gone: 1 }, diff({ gone: 1 }, target))).toStrictEqual(plain);
    expect(diff(target, plain)).toEqual([]);
  });

  test('what it cannot represent is named by path', () => {
    expect(() => diff({}, { a: [1n] })).toThrow(coded('invalid-value', '"/a/0"'));
    const circular = { a: {} };
    circular.a.back = circular;
    expect(() => diff(circular, circular)).toThrow(coded('invalid-value', '"/a/back"'));
  });

  test('operations do not follow later changes to the target', () => {
    const target = { a: { n: 1 } };
    const operations = diff({}, target);
    target.a.n = 2;
    expect(operations).toEqual([{ op: 'add', path: '/a', value: { n: 1 } }]);
  });
});

describe('arrays are aligned by content', () => {
  const shapes = {
    'ids under an odd name': (n, v) => ({ filler, v, 'ref no.': `r${n}` }),
    'ids after many equal fields': (n, v) => ({ a: filler, b: 1, c: 1, d: 1, e: 1, f: 1, v, key: n }),
    'nested ids': (n, v) => ({ v, filler, meta: { keys: [{ id: n }] } }),
    'a key of two fields': (n, v) => ({ v, row: Math.floor(n / 20), column: n % 20, filler }),
    tuples: (n, v) => [v, n, filler],
  };

  test.each(Object.entries(shapes))('%s: one operation per change', (_, make) => {
    const ids = range(400, (n) => n);
    const base = ids.map((n) => make(n, 0));
    ids.splice(30, 5);
    ids.splice(100, 0, 1000, 1001);
    ids.push(...ids.splice(200, 1));
    for (const edited of [(n) => n % 10 === 3, () => true]) {
      const target = ids.map((n) => make(n, edited(n) ? 1 : 0));
      const counts = {};
      for (const { op } of roundTrip(base, target)) counts[op] = (counts[op] ?? 0) + 1;
      expect(counts).toEqual({ remove: 5, add: 2, move: 1, replace: ids.filter((n) => n < 400 && edited(n)).length });
    }
  });

  test('a moved item is edited even when its own array shifted', () => {
    const groups = range(5, (g) => ({ rows: range(20, (n) => `${g} ${n} ${filler}`) }));
    const target = [{ rows: ['new', ...groups[4].rows] }, ...groups.slice(0, 4)];
    expect(roundTrip(groups, target)).toEqual([
      { op: 'move', from: '/4', path: '/0' },
      { op: 'add', path: '/0/rows/0', value: 'new' },
    ]);
  });

  test('two arrays that trade places and grow are moved', () => {
    const [one, other] = [20, 30].map((length) => range(length, (n) => `${length} ${n} ${filler}`));
    const operations = roundTrip(
      [one, other],
      [
        [...other, 1],
        [...one, 2],
      ],
    );
    expect(operations.map(({ op }) => op)).toEqual(['move', 'add', 'add']);
  });

  test('an array whose changes span over 2,000,000 items is replaced', () => {
    const base = new Array(2_000_001).fill(0);
    const operations = jsonPatch.diff(base, base.with(0, 1).with(-1, 1));
    expect(operations.map(({ op, path }) => [op, path])).toEqual([['replace', '']]);
    expect(jsonPatch.diff(base, base.with(7, 1))).toEqual([{ op: 'replace', path: '/7', value: 1 }]);
  });

  test('a window that slides over digits', () => {
    const random = seeded(2);
    const digits = range(20_200, () => random.int(10));
    expect(roundTrip(digits.slice(0, -200), digits.slice(200)).length).toBeLessThanOrEqual(400);
  });

  test('edits in place among repeated values', () => {
    const random = seeded(3);
    const base = range(20_000, () => random.int(2));
    const target = base.map((bit, i) => (i % 100 === 7 ? 1 - bit : bit));
    expect(roundTrip(base, target).length).toBeLessThanOrEqual(200);
  });

  test('values that trade places between rows are edits, not moves', () => {
    const rows = (values) => values.map((value, i) => ({ name: `sensor ${i}`, value, filler }));
    const operations = roundTrip(rows([10, 20, 30, 40]), rows([20, 30, 40, 10]));
    expect(operations.map(({ path }) => path)).toEqual(['/0/value', '/1/value', '/2/value', '/3/value']);
  });

  test('30,000 shuffled items become moves', () => {
    const base = range(30_000, (i) => `${i} ${filler}`);
    const target = shuffle(base, seeded(4));
    const operations = jsonPatch.diff(base, target);
    expect(new Set(operations.map(({ op }) => op))).toEqual(new Set(['move']));
    expect(apply(base, operations).every((item, i) => item === target[i])).toBe(true);
  });

  test('100,000 wholly different items become one replace', () => {
    const [base, target] = [0, 0.5].map((offset) => range(100_000, (i) => i + offset));
    expect(diff(base, target).map(({ op, path }) => [op, path])).toEqual([['replace', '']]);
  });
});

test.each([
  ['arrays', (inner, n) => [n, inner, filler]],
  ['objects', (inner, n) => ({ n, inner, filler })],
])('%s nest 1,000 deep, and no deeper', (_, wrap) => {
  const [base, target] = [1, 2].map((n) => range(1000, () => n).reduce(wrap, n));
  expect(JSON.stringify(apply(base, diff(base, target)))).toBe(JSON.stringify(target));
  expect(() => diff(base, [target])).toThrow(coded('limit-exceeded', 'maxJsonDepth'));
});

test('any two values round trip, here and in fast-json-patch', () => {
  fc.assert(
    fc.property(json, json, (base, target) => {
      const operations = roundTrip(deepFreeze(base), deepFreeze(target));
      expect(applyWithPeer(base, operations)).toEqual(target);
    }),
    { seed: 2, numRuns: 1000 },
  );
});

test('any rearrangement round trips, and costs little more than the whole', () => {
  const picks = fc.array(fc.tuple(fc.nat(25), fc.nat(2)), { maxLength: 40, size: 'max' });
  const items = (list) => list.map(([id, v]) => (id % 4 === 0 ? filler + id : { id, v, filler }));
  fc.assert(
    fc.property(picks, picks, (one, other) => {
      const [base, target] = [items(one), items(other)];
      const operations = roundTrip(base, target);
      expect(applyWithPeer(base, operations)).toEqual(target);
      expect(sizeOf(operations)).toBeLessThanOrEqual(sizeOf(target) + 45);
    }),
    { seed: 3, numRuns: 500 },
  );
});
