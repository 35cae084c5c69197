import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { apply, diff } from 'sdsp/json-patch';
import { describe, expect, test } from 'vitest';
import { SdspError } from '../../../sdk/errors.ts';
import { explain } from '../../../sdk/formats/json-patch/explain.ts';
import { DATA, lacksData } from '../../support/needs.ts';
import { seeded } from '../../support/random.ts';
import { coded, deepFreeze, json, range, sizeOf } from './support.ts';

const nest = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));

test.skipIf(lacksData())('every enabled case of json-patch-tests', () => {
  const cases = ['tests.json', 'spec_tests.json']
    .flatMap((file) => JSON.parse(readFileSync(join(DATA, 'vectors/json-patch', file), 'utf8')))
    .filter((entry) => entry.patch && !entry.disabled);
  expect(cases).toHaveLength(108);
  for (const { doc, patch, expected, error, comment } of deepFreeze(cases)) {
    if (error) expect(() => apply(doc, patch), comment).toThrow(coded('invalid-delta'));
    else expect(apply(doc, patch), comment).toEqual(expected);
  }
});

test('unchanged subtrees are shared, and neither argument is mutated', () => {
  const base = deepFreeze({ same: { a: 1 }, list: [{ b: 1 }, { c: 1 }] });
  const result = apply(
    base,
    deepFreeze([
      { op: 'replace', path: '/list/1/c', value: 2 },
      { op: 'add', path: '/new', value: { items: [] } },
      { op: 'add', path: '/new/items/-', value: 1 },
      { op: 'test', path: '/same', value: { a: 1 } },
    ]),
  );
  expect(result).toEqual({ same: { a: 1 }, list: [{ b: 1 }, { c: 2 }], new: { items: [1] } });
  expect(result.same).toBe(base.same);
  expect(result.list[0]).toBe(base.list[0]);
  expect(apply(base, [])).toBe(base);
});

test('a test operation leaves what it looks into shared', () => {
  const base = { inner: { list: [1] } };
  expect(apply(base, [{ op: 'test', path: '/inner/list/0', value: 1 }])).toBe(base);
});

test('a copy and its source are edited apart', () => {
  const result = apply({ a: { n: 0 } }, [
    { op: 'replace', path: '/a/n', value: 1 },
    { op: 'copy', from: '/a', path: '/b' },
    { op: 'replace', path: '/a/n', value: 2 },
    { op: 'add', path: '/b/m', value: 3 },
  ]);
  expect(result).toEqual({ a: { n: 2 }, b: { n: 1, m: 3 } });
});

test('thousands of edits of a long array agree with splice', () => {
  const random = seeded(1);
  const base = range(3000, (i) => i);
  const model = [...base];
  const operations = range(12_000, (step) => {
    // Growing and then shrinking at the front splits chunks and empties them.
    const index = random.int(step % 2 ? 50 : model.length);
    if (step < 5000) {
      model.splice(index, 0, -step);
      return { op: 'add', path: `/${index}`, value: -step };
    }
    model.splice(index, 1);
    return { op: 'remove', path: `/${index}` };
  });
  expect(apply(base, operations)).toEqual(model);
});

describe('prototypes', () => {
  test.each(['/__proto__/x', '/constructor/prototype/x', '/list/__proto__/x', '/list/length', '/text/0'])(
    '%s is not found',
    (path) => {
      const base = { list: [], text: 'abc' };
      expect(() => apply(base, [{ op: 'add', path, value: 1 }])).toThrow(coded('invalid-delta'));
      expect({}.x ?? [].x).toBeUndefined();
    },
  );

  test('an own __proto__ key syncs as data', () => {
    const versions = ['{}', '{"__proto__":{"x":1}}', '{"__proto__":{"x":2}}', '{"constructor":1}'];
    versions.reduce((value, text) => {
      const next = apply(value, diff(value, JSON.parse(text)));
      expect(JSON.stringify(next)).toBe(text);
      expect(Object.getPrototypeOf(next)).toBe(Object.prototype);
      return next;
    }, null);
  });
});

describe('limits', () => {
  test('doubling through copy stops at the object limit', () => {
    const operations = range(100, () => ({ op: 'copy', from: '', path: '/-' }));
    expect(() => apply(['x'.repeat(1000)], operations, { maxObjectBytes: 1e6 })).toThrow(
      coded('limit-exceeded', 'maxObjectBytes'),
    );
  });

  test('the limit is exact, in bytes of UTF-8', () => {
    const operations = [{ op: 'add', path: '/b', value: 'é' }];
    const size = sizeOf({ a: '€', b: 'é' });
    expect(apply({ a: '€' }, operations, { maxObjectBytes: size })).toEqual({ a: '€', b: 'é' });
    expect(() => apply({ a: '€' }, operations, { maxObjectBytes: size - 1 })).toThrow(coded('limit-exceeded'));
  });

  test('growth over many patches stops at the limit', () => {
    let value = [];
    expect(() => {
      for (let i = 0; i < 1000; i++)
        value = apply(value, [{ op: 'add', path: '/-', value: 1 }], { maxObjectBytes: 501 });
    }).toThrow(coded('limit-exceeded'));
    expect(sizeOf(value)).toBe(501);
  });

  test.each([
    { op: 'add', path: '/b/0', value: nest(3) },
    { op: 'copy', from: '/a', path: '/b/0' },
    { op: 'move', from: '/a', path: '/b/0' },
  ])('$op cannot nest past the limit', (operation) => {
    const base = { a: nest(3), b: [] };
    expect(apply(base, [operation], { maxJsonDepth: 5 }).b).toEqual([nest(3)]);
    expect(() => apply(base, [operation], { maxJsonDepth: 4 })).toThrow(coded('limit-exceeded', 'maxJsonDepth'));
  });

  test('nesting built by many moves ends in an error, not a stack overflow', () => {
    const wrap = [
      { op: 'add', path: '/b', value: {} },
      { op: 'move', from: '/a', path: '/b/a' },
      { op: 'move', from: '/b', path: '/a' },
    ];
    expect(() => apply({ a: 1 }, range(20_000, () => wrap).flat())).toThrow(coded('limit-exceeded'));
  });
});

test.each([
  [{}],
  [null],
  [[null]],
  [[{ op: 'add', path: '/~2', value: 1 }]],
  [[{ op: 'add', path: ['/a'], value: 1 }]],
  [[{ op: 'remove', path: '' }]],
  [[{ op: 'remove', path: '/a/-' }]],
  [[{ op: 'move', from: '/a', path: '/a/0' }]],
  [[{ op: 'move', from: '/b', path: '/b' }]],
])('%j is refused', (operations) => {
  expect(() => apply({ a: [1] }, operations)).toThrow(coded('invalid-delta'));
});

test('a damaged patch gives a coded error or a JSON value', () => {
  const field = fc.constantFrom('op', 'path', 'from', 'value');
  const junk = fc.oneof(json, fc.constantFrom('move', 'copy', 'test', 'remove', '/0', '/a', '/-', undefined));
  fc.assert(
    fc.property(json, json, fc.nat(), fc.array(fc.tuple(field, junk)), (base, target, pick, changes) => {
      const operations = diff(base, target);
      for (const [name, value] of changes) Object.assign(operations[pick % operations.length] ?? {}, { [name]: value });
      let result: unknown;
      try {
        result = apply(deepFreeze(base), deepFreeze(operations));
      } catch (error) {
        expect(error).toBeInstanceOf(SdspError);
        return;
      }
      expect(JSON.parse(JSON.stringify(result))).toStrictEqual(result);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test('explain lists each operation on one line', () => {
  const steps = (text) => [...explain(new TextEncoder().encode(text))];
  expect(
    steps(
      '[{"op":"add","path":"/a\\n","value":[1]},{"op":"move","from":"/a","path":"/b"},{"op":"remove","path":"/b"}]',
    ),
  ).toEqual([
    { operation: 'add', detail: '"/a\\n" = [1]' },
    { operation: 'move', detail: '"/a" to "/b"' },
    { operation: 'remove', detail: '"/b"' },
  ]);
  expect(() => steps('[{"op":"run","path":""}]')).toThrow(coded('invalid-delta', 'operation 0'));
  expect(() => steps('{}')).toThrow(coded('invalid-delta'));
});
