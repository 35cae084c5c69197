import fc from 'fast-check';
import { apply, createApplyStream, diff } from 'sdsp/vcdiff';
import { describe, expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { SdspError } from '../../../sdk/errors.ts';
import { DEFAULT_TABLE } from '../../../sdk/formats/vcdiff/code-table.ts';
import { explain } from '../../../sdk/formats/vcdiff/explain.ts';
import { seeded } from '../../support/random.ts';
import { coded, deltaOf, diffOptions, expectSame, HEADER, integer, pairs, text, through, window } from './support.ts';

const NONE = new Uint8Array(0);
/** The default table's opcodes for sizes 1 to 17, and 4 to 18. */
const add = (size) => 1 + size;
const copy = (size, mode) => 16 + 16 * mode + size;

async function expectDecodes(base, delta, target) {
  expectSame(apply(base, delta), target);
  expectSame(await through(createApplyStream(base), delta, 1), target);
}

describe('instructions', () => {
  const base = seeded(1).bytes(1000);

  test('COPY from address 0 by the near and same caches', async () => {
    const codes = [copy(4, 0), copy(4, 2), copy(4, 6)];
    const delta = deltaOf({ source: [1000, 0], size: 12, codes, addresses: [0, 0, 0] });
    await expectDecodes(base, delta, Buffer.alloc(12, base.subarray(0, 4)));
  });

  test('COPY from address 800 by the same cache', async () => {
    const addresses = [...integer(800), 800 - 768];
    const delta = deltaOf({ source: [1000, 0], size: 8, codes: [copy(4, 0), copy(4, 6)], addresses });
    await expectDecodes(base, delta, Buffer.alloc(8, base.subarray(800, 804)));
  });

  test('the caches start empty in each window and each delta', async () => {
    const first = { source: [1000, 0], size: 4, codes: [copy(4, 0)], addresses: [100] };
    const second = { source: [1000, 0], size: 4, codes: [copy(4, 2)], addresses: [1] };
    await expectDecodes(base, deltaOf(first, second), concat([base.subarray(100, 104), base.subarray(1, 5)]));
    await expectDecodes(base, deltaOf(second), base.subarray(1, 5));
  });

  test('a COPY may run from the segment on into its own output', async () => {
    const delta = deltaOf({ source: [3, 2], size: 9, codes: [copy(9, 0)], addresses: [1] });
    await expectDecodes(text('abcdefg'), delta, text('dedededed'));
  });

  test('two deltas in one buffer each decode from their own view, and are refused as one', () => {
    const [a, b, c] = ['one two three four', 'one two three five', 'six two three five'].map(text);
    const first = diff(a, b);
    const both = concat([first, diff(b, c)]);
    expectSame(apply(apply(a, both.subarray(0, first.length)), both.subarray(first.length)), c);
    expect(() => apply(a, both)).toThrow(coded('invalid-delta'));
  });

  test('the result shares no memory with the inputs', () => {
    for (const from of [base, NONE]) {
      const delta = diff(from, base);
      expect([base.buffer, delta.buffer].includes(apply(from, delta).buffer)).toBe(false);
    }
  });

  test.each([
    ['a segment past the base', { source: [2, 999], size: 0 }],
    ['a segment past the earlier target', { earlier: [1, 0], size: 0 }],
    ['a COPY from bytes not yet written', { size: 4, codes: [copy(4, 0)], addresses: [0] }],
    ['a COPY from before the segment', { source: [9, 5], size: 4, codes: [copy(4, 1)], addresses: [10] }],
    ['more target than declared', { size: 1, data: [1, 2], codes: [add(2)] }],
    ['less target than declared', { size: 3, data: [1, 2], codes: [add(2)] }],
    ['unused data', { size: 1, data: [1, 2], codes: [add(1)] }],
  ])('%s is refused', (_, bad) => {
    expect(() => apply(base, deltaOf(bad))).toThrow(coded('invalid-delta'));
  });
});

describe('VCD_TARGET', () => {
  const delta = deltaOf(
    { size: 8, data: text('abcdefgh'), codes: [add(8)] },
    { earlier: [6, 2], size: 5, codes: [copy(5, 0)], addresses: [1] },
    { earlier: [13, 0], size: 4, codes: [copy(4, 0)], addresses: [6] },
  );

  test('copies from earlier windows', () => expectDecodes(NONE, delta, text('abcdefghdefghghde')));

  test('can be forbidden', async () => {
    const options = { allowTargetWindows: false };
    const error = coded('unsupported-feature', 'allowTargetWindows');
    expect(() => apply(NONE, delta, options)).toThrow(error);
    await expect(through(createApplyStream(NONE, options), delta)).rejects.toEqual(error);
  });

  test('reaches back maxHistoryBytes in a stream, and no further', async () => {
    expectSame(await through(createApplyStream(NONE, { maxHistoryBytes: 7 }), delta), text('abcdefghdefghghde'));
    await expect(through(createApplyStream(NONE, { maxHistoryBytes: 6 }), delta)).rejects.toEqual(
      coded('limit-exceeded', 'maxHistoryBytes'),
    );
  });
});

describe('custom code tables', () => {
  // Five near slots and two same blocks. Opcode 0 is a RUN of 3 and then a COPY of 2 by the fifth near slot.
  const rows = DEFAULT_TABLE.rows.slice();
  for (const [row, value] of [2, 3, 3, 2, 0, 6].entries()) rows[row * 256] = value;
  const codes = [...Array(5).fill(copy(4, 0)), 0, copy(4, 7)];
  const body = window({ source: [10, 0], size: 29, data: text('-'), codes, addresses: [0, 1, 2, 3, 4, 1, 3] });
  const withTable = (table, hasLength, sizes = [5, 2]) => {
    const data = [...sizes, ...diff(DEFAULT_TABLE.rows, table, { windowBytes: 600 })];
    return Uint8Array.from([...HEADER.slice(0, 4), 2, ...(hasLength ? integer(data.length) : []), ...data, ...body]);
  };

  test.each([
    ['RFC 3284', true],
    ['open-vcdiff', false],
  ])('are read as %s lays them out', (_, hasLength) =>
    expectDecodes(text('0123456789'), withTable(rows, hasLength), text('01231234234534564567---563456')),
  );

  test.each([
    ['an unknown instruction', withTable(rows.with(9, 4), true)],
    ['a mode beyond its caches', withTable(rows, true, [4, 2])],
    ['too few entries', withTable(rows.subarray(0, 1500), true)],
    ['too many entries', withTable(concat([rows, rows]), true)],
  ])('are refused with %s', (_, delta) => {
    expect(() => apply(text('0123456789'), delta)).toThrow(coded('invalid-delta'));
  });
});

describe('bad input', () => {
  const run = (size) => ({ size, data: [7], codes: [0, ...integer(size)] });

  test('the size of all windows is checked before anything is allocated', () => {
    expect(() => apply(NONE, deltaOf(run(2 ** 45)))).toThrow(coded('limit-exceeded', 'maxObjectBytes'));
    expect(() => apply(NONE, deltaOf(run(6), run(5)), { maxObjectBytes: 10 })).toThrow(coded('limit-exceeded'));
    expect(apply(NONE, deltaOf(run(5), run(5)), { maxObjectBytes: 10 })).toHaveLength(10);
    expect(() => apply(NONE, deltaOf(run(5)), { maxObjectBytes: Number.NaN })).toThrow(coded('invalid-argument'));
  });

  test.each(['text', new ArrayBuffer(4), new Uint16Array(4), undefined])('%o is not taken for bytes', (wrong) => {
    for (const call of [apply, diff]) {
      expect(() => call(wrong, deltaOf())).toThrow(coded('invalid-argument', 'base'));
      expect(() => call(NONE, wrong)).toThrow(coded('invalid-argument'));
    }
  });

  test('a window cut anywhere is refused', () => {
    fc.assert(
      fc.property(pairs(200), ({ base, target }) => {
        const delta = diff(base, target);
        for (let length = HEADER.length + 1; length < delta.length; length++) {
          expect(() => apply(base, delta.subarray(0, length))).toThrow(SdspError);
        }
      }),
      { seed: 1, numRuns: 15 },
    );
  });

  test('a damaged delta gives a coded error or a bounded result, the same whole and streamed', async () => {
    const outcome = async (decode) => {
      try {
        return Buffer.from(await decode());
      } catch (error) {
        expect(error).toBeInstanceOf(SdspError);
        return undefined;
      }
    };
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(pairs(300), diffOptions, damage, async ({ base, target }, options, edits) => {
        const delta = diff(base, target, options);
        for (const [at, byte] of edits) delta[at % delta.length] = byte;
        const whole = await outcome(() => apply(base, delta, { maxObjectBytes: 9999 }));
        const streamed = await outcome(() => through(createApplyStream(base, { maxTargetBytes: 9999 }), delta, 29));
        expect(whole?.length ?? 0).toBeLessThanOrEqual(9999);
        expect(streamed?.toString('hex')).toBe(whole?.toString('hex'));
        await outcome(() => [...explain(delta)].map(() => 0));
      }),
      { seed: 2, numRuns: 250 },
    );
  });
});

test('explain describes each step, with control bytes escaped', () => {
  const delta = deltaOf(
    { source: [6, 10], size: 11, data: text('\x1b"\n\0'), codes: [copy(4, 0), add(3), 0, 4], addresses: [2] },
    { size: 5, data: text('a'), codes: [add(1), copy(4, 1)], addresses: [1] },
  );
  expect([...explain(delta)].map(({ operation, detail }) => `${operation} ${detail}`)).toEqual([
    'header VCDIFF (RFC 3284)',
    'window 11 bytes at 0, using 6 bytes of the base from 10',
    'COPY 4 bytes at 0 from base 12',
    String.raw`ADD 3 bytes at 4: "\x1b\"\n"`,
    String.raw`RUN 4 bytes at 7: "\x00"`,
    'window 5 bytes at 11',
    'ADD 1 byte at 11: "a"',
    'COPY 4 bytes at 12 from target 11',
  ]);
});
