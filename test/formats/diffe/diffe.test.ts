import fc from 'fast-check';
import { apply, diff } from 'sdsp/diffe';
import { expect, test } from 'vitest';
import { SdspError } from '../../../sdk/errors.ts';
import { explain } from '../../../sdk/formats/diffe/explain.ts';
import { seeded } from '../../support/random.ts';
import { coded, range, shuffle } from '../json-patch/support.ts';
import { bytes, latin1, text } from './support.ts';

const script = (base, target) => latin1(diff(bytes(base), bytes(target)));
const patched = (base, delta, limits?) => latin1(apply(bytes(base), bytes(delta), limits));

test.each([
  ['', '', ''],
  ['', 'a\n', '0a\na\n.\n'],
  ['a\nb\n', '', '1,2d\n'],
  ['one\nkept as it is\nthree\n', '1\nkept as it is\n', '3d\n1c\n1\n.\n'],
  ['a\n', 'a\n.\nb\n', '1a\n..\n.\ns/.//\na\nb\n.\n'],
  ['a\n', '.\n', '1c\n..\n.\ns/.//\n'],
  ['a\n', '..\n', '1c\n..\n.\n'],
  ['a\r\n', 'a\r\n.\r\n', '1a\n.\r\n.\n'],
  ['\xff\n\0\n', '\xfe\n\0\n', '1c\n\xfe\n.\n'],
  ['a\nb', 'a\nb\n', '2c\nb\n.\n'],
  ['a', 'a', ''],
])('%j becomes %j by %j', (base, target, expected) => {
  expect(script(base, target)).toBe(expected);
  expect(patched(base, expected)).toBe(target);
});

test('a target with no final newline is inexpressible', () => {
  expect(() => script('a\n', 'a')).toThrow(coded('inexpressible-change', 'final newline'));
  expect(() => script('a\nz', 'b\nz')).toThrow(coded('inexpressible-change'));
});

test('a last line with no newline gains one only when lines follow it', () => {
  expect(patched('a\nz', '1d\n')).toBe('z');
  expect(patched('z', '1a\nb\n.\n')).toBe('z\nb\n');
  expect(patched('z', '1a\nc\n.\n1a\nb\n.\n')).toBe('z\nb\nc\n');
  expect(patched('y\nz', '2a\nb\n.\n2d\n')).toBe('y\nb\n');
});

test('strings are refused with the cure', () => {
  expect(() => diff('a\n', 'b\n')).toThrow(coded('invalid-argument', 'TextEncoder'));
  expect(() => apply(bytes('a\n'), '1d\n')).toThrow(coded('invalid-argument', 'TextEncoder'));
});

test.each([
  '!date\n',
  'w other\n',
  'r other\n',
  '1d\nq\n',
  '1,$d\n',
  '1s/a/b/\n',
  '1c\nx\n.\ns/.//\n',
  '1d\r\n',
  '1d',
  '1a\nx\n',
  '0d\n',
  '4d\n',
  '2,1d\n',
  '1,2a\nx\n.\n',
  '1d\n2d\n',
  '99999999999999999999999d\n',
])('the script %j is refused', (delta) => {
  expect(() => patched('a\nb\nc\n', delta)).toThrow(coded('invalid-delta'));
});

test('the result stays within the object limit', () => {
  expect(patched('a\n', '1a\nb\n.\n', { maxObjectBytes: 4 })).toBe('a\nb\n');
  expect(() => patched('a\n', '1a\nb\n.\n', { maxObjectBytes: 3 })).toThrow(coded('limit-exceeded'));
});

test('the result is never a view of the base', () => {
  const base = bytes('a\n');
  expect(apply(base, new Uint8Array(0)).buffer).not.toBe(base.buffer);
});

test('any two texts round trip', () => {
  fc.assert(
    fc.property(text, fc.constantFrom('', '', 'end', '.'), text, (lines, end, target) => {
      expect(patched(lines + end, script(lines + end, target))).toBe(target);
    }),
    { seed: 1, numRuns: 1500 },
  );
});

test('a damaged or truncated script gives a coded error or a bounded result', () => {
  const damage = fc.tuple(fc.nat(), fc.constantFrom(1, 2, 1e9), fc.constantFrom('', '.', '\n', '9', 'a', ',', '\xff'));
  fc.assert(
    fc.property(text, text, damage, (base, target, [pick, removed, inserted]) => {
      const good = script(base, target);
      const at = pick % (good.length + 1);
      const bad = good.slice(0, at) + inserted + good.slice(at + removed);
      let result: string;
      try {
        result = patched(base, bad);
      } catch (error) {
        expect(error).toBeInstanceOf(SdspError);
        return;
      }
      expect(result.length).toBeLessThanOrEqual(base.length + bad.length);
    }),
    { seed: 2, numRuns: 1000 },
  );
});

test('40,000 lines round trip when shuffled, all equal or random bits', () => {
  const random = seeded(3);
  const numbered = range(40_000, (i) => `line ${i}\n`);
  const bits = () => range(40_000, () => `${random.int(2)}\n`).join('');
  for (const [base, target] of [
    [numbered.join(''), shuffle(numbered, random).join('')],
    ['x\n'.repeat(40_000), `y\n${'x\n'.repeat(20_000)}y\n`],
    [bits(), bits()],
  ]) {
    expect(patched(base, script(base, target)) === target).toBe(true);
  }
});

test('changes that span over 4,000,000 lines are left to a snapshot', () => {
  expect(() => script(`a${'\n'.repeat(4_000_001)}b\n`, 'c\n')).toThrow(coded('inexpressible-change', 'vcdiff'));
});

test('explain lists each command', () => {
  expect([...explain(bytes('7,9d\n5c\nx\n.\n0a\n..\n.\ns/.//\na\ny\n.\n'))]).toEqual([
    { operation: 'delete', detail: 'lines 7 to 9' },
    { operation: 'change', detail: 'line 5 to 1 line: "x\\n"' },
    { operation: 'append', detail: 'after line 0, 2 lines: ".\\ny\\n"' },
  ]);
});
