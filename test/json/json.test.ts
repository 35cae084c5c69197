import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { canonicalize } from '../../sdk/json/canonical.ts';
import { encodeJson } from '../../sdk/json/encode.ts';
import { parseJsonExact } from '../../sdk/json/exact.ts';
import { parseJson } from '../../sdk/json/parse.ts';
import { stringifyJson } from '../../sdk/json/stringify.ts';
import { coded } from '../formats/json-patch/support.ts';

const nested = (depth) => `${'[{"a":'.repeat(depth / 2)}1${'}]'.repeat(depth / 2)}`;

describe('parseJson', () => {
  test.each(['', '{"a":', "{'a':1}", '[1,]'])('refuses %j', (text) => {
    expect(() => parseJson(text, 10)).toThrow(coded('invalid-json'));
  });

  test('nesting is allowed up to the limit', () => {
    expect(JSON.stringify(parseJson(nested(1000), 1000))).toBe(nested(1000));
    expect(() => parseJson(nested(1000), 999)).toThrow(coded('limit-exceeded', 'maxJsonDepth'));
    expect(() => parseJson('[[]]', 1)).toThrow(coded('limit-exceeded'));
    expect(() => parseJson(nested(200_000), 100_000)).toThrow(coded('limit-exceeded'));
  });

  test('brackets in strings are not nesting', () => {
    expect(parseJson('["[[[[{{{{"]', 1)).toEqual(['[[[[{{{{']);
  });
});

describe('canonicalize', () => {
  test.each([
    ['{ "b": [1.0, {"d": null, "c": true}], "a": {} }', '{"a":{},"b":[1,{"c":true,"d":null}]}'],
    ['{"2":0,"10":0,"":0,"1a":0}', '{"":0,"10":0,"1a":0,"2":0}'],
    ['{"\\ufb33":0,"\\ud83d\\ude00":0,"\\u20ac":0,"\\r":0}', '{"\\r":0,"€":0,"😀":0,"\ufb33":0}'],
    [
      '[333333333.33333329,1E30,4.50,2e-3,1e-27,-0,1e21,1e-6]',
      '[333333333.3333333,1e+30,4.5,0.002,1e-27,0,1e+21,0.000001]',
    ],
    ['"\\u000F\\u000a\\u0042\\u0022\\u005c\\/\\u007f"', '"\\u000f\\nB\\"\\\\/\u007f"'],
    ['["\\ud800"]', '["\\ud800"]'],
    ['{"toJSON":1,"__proto__":{"b":1,"a":2}}', '{"__proto__":{"a":2,"b":1},"toJSON":1}'],
    [
      '[{"a":1,"b":2},{"b":3,"a":4},{"a,b":5},{"a":6},[[],[[]]]]',
      '[{"a":1,"b":2},{"a":4,"b":3},{"a,b":5},{"a":6},[[],[[]]]]',
    ],
  ])('%s', (text, expected) => {
    expect(canonicalize(JSON.parse(text))).toBe(expected);
  });

  test('keeps the value of anything, and sees a mutation', () => {
    fc.assert(
      fc.property(fc.json({ stringUnit: 'binary' }), (text) => {
        const value = { inner: JSON.parse(text) };
        const before = canonicalize(value);
        expect(JSON.parse(before)).toEqual(value);
        value.added = 1;
        expect(canonicalize(value)).not.toBe(before);
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  test('nests 1,000 deep', () => {
    expect(canonicalize(JSON.parse(nested(1000)))).toBe(nested(1000));
  });
});

describe('stringifyJson', () => {
  test('writes what JSON.stringify writes', () => {
    const shared = { n: Number.NaN };
    const value = { date: new Date(0), gone: undefined, list: [undefined, shared, shared], own: { toJSON: () => 1 } };
    expect(stringifyJson(value, 3)).toBe(JSON.stringify(value));
  });

  const circular = { list: [{}] };
  circular.list[0].owner = circular;
  const fails = () => {
    throw new Error('broken');
  };
  test.each([
    ['"/a~1b/1" is a BigInt', { 'a/b': [1, 2n] }],
    ['"/a/b" is a BigInt', { a: { toJSON: () => ({ b: 1n }) } }],
    ['"/list/0/owner" is circular', circular],
    ['"/a" has a toJSON or getter that threw "Error: broken"', { a: { toJSON: fails } }],
    ['is undefined', undefined],
    ['is a function', fails],
    ['is a symbol', Symbol('s')],
  ])('says that the value %s', (message, value) => {
    expect(() => stringifyJson(value, 10)).toThrow(coded('invalid-value', message));
  });

  test('nesting is that of the text', () => {
    expect(stringifyJson(JSON.parse(nested(1000)), 1000)).toBe(nested(1000));
    for (const value of [
      JSON.parse(nested(1002)),
      JSON.parse(nested(50_000)),
      { toJSON: () => JSON.parse(nested(1002)) },
    ]) {
      expect(() => stringifyJson(value, 1000)).toThrow(coded('limit-exceeded', 'maxJsonDepth'));
    }
    expect(stringifyJson([{ hidden: [[[]]], toJSON: () => 'flat' }], 1)).toBe('["flat"]');
  });
});

describe('parseJsonExact', () => {
  test.each([
    '1.0',
    '1e2',
    '-0.0e5',
    '0.10000000000000001',
    '0.1000000000000000055511151231257827021181583404541015625',
    '1125899906842624.2',
    '9007199254740992',
    '1000000000000000000000000',
    '5e-324',
    '4.9406564584124654e-324',
    '"9007199254740993"',
    '["\\\\", "\\" 1e999"]',
  ])('accepts %s', (text) => {
    expect(parseJsonExact(text, 10)).toEqual(JSON.parse(text));
  });

  test.each([
    '9007199254740993',
    '9007199254740993.0',
    '1152921504606846976',
    '1e999',
    '-1e-999',
    '3.14159265358979323846',
  ])('refuses %s', (literal) => {
    const parse = () => parseJsonExact(`{"a\\\\":\r\n  ${literal}}`, 10);
    expect(parse).toThrow(coded('invalid-value', `${literal} at line 2, column 3`));
    expect(parse).toThrow(/vcdiff.*quote/);
  });

  test('accepts every double, in its shortest form and with 17 digits', () => {
    fc.assert(
      fc.property(fc.double({ noNaN: true, noDefaultInfinity: true }), (number) => {
        expect(() => parseJsonExact(`[${number},${number.toExponential(16)}]`, 1)).not.toThrow();
      }),
      { seed: 2, numRuns: 1000 },
    );
  });
});

describe('encodeJson', () => {
  const textOf = (value) => Buffer.from(encodeJson(value, 1000)).toString();
  const filler = (count) => Array.from({ length: count }, (_, n) => ({ n, name: `row é€😀 ${n}` }));

  test('gives what JSON.stringify does, wherever a large value is divided', () => {
    const odd = fc.constantFrom(
      undefined,
      Number.NaN,
      -0,
      () => {},
      Symbol('s'),
      new Date(0),
      Object(7),
      '\ud800',
      Array(3),
    );
    const bulk = fc.constantFrom(
      filler(3000),
      'x'.repeat(40_000),
      Object('y'.repeat(5000)),
      Object.fromEntries(filler(3000).entries()),
      Object.assign(Object.create(null), { rows: filler(1000) }),
      Object.assign(Object.create({ inherited: filler(1000) }), { own: 1 }),
      Array(10_000),
    );
    const key = fc.constantFrom('a', 'b', '7', '', '__proto__', 'toJSON', '"\n');
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(odd, bulk, fc.jsonValue({ maxDepth: 1 })),
        fc.array(tie('value'), { maxLength: 4 }),
        fc.array(fc.tuple(key, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
      ),
    }));
    fc.assert(
      fc.property(value, (part) => textOf({ part }) === JSON.stringify({ part })),
      { seed: 1, numRuns: 300 },
    );
  });

  test('calls a toJSON with its own key, and writes megabytes', () => {
    const keyed = filler(3000).map(() => ({ toJSON: (key) => key }));
    for (const value of [keyed, filler(60_000)]) expect(textOf(value) === JSON.stringify(value)).toBe(true);
  });

  test('says where a large value cannot be written', () => {
    const rows = [...filler(3000), { id: 1n }];
    expect(() => textOf({ rows })).toThrow(/"\/rows\/3000\/id" is a BigInt/);
    rows[3000] = rows;
    expect(() => textOf({ rows })).toThrow(/"\/rows\/3000" is circular/);
    expect(() => textOf(undefined)).toThrow(/is undefined/);
  });
});
