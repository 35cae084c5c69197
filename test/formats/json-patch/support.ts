import fc from 'fast-check';
import fastJsonPatch from 'fast-json-patch';
import { apply, diff } from 'sdsp/json-patch';
import { expect } from 'vitest';

export const sizeOf = (value) => Buffer.byteLength(JSON.stringify(value));
export const range = (length, make) => Array.from({ length }, (_, i) => make(i));
export const coded = (code, message = '') =>
  expect.objectContaining({ name: 'SdspError', code, message: expect.stringContaining(message) });

export function deepFreeze(value) {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

/** Wraps the root, which fast-json-patch cannot replace with a scalar or move. */
export function applyWithPeer(base, operations) {
  const wrapped = JSON.parse(JSON.stringify(operations)).map((operation) => ({
    ...operation,
    path: `/root${operation.path}`,
    ...(operation.from !== undefined && { from: `/root${operation.from}` }),
  }));
  return fastJsonPatch.applyPatch({ root: JSON.parse(JSON.stringify(base)) }, wrapped).newDocument.root;
}

/** Diffs, and checks that the patch gives the target. */
export function roundTrip(base, target) {
  const operations = diff(base, target);
  expect(apply(base, operations)).toEqual(target);
  return operations;
}

const key = fc.constantFrom('a', 'b', 'id', '', '0', '1', '-', 'a/b', '~', '~1', 'é');

/** Few distinct keys and scalars, so that two values have much in common. Long strings make small edits pay. */
export const json = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.constantFrom(null, true, false, 0, 1, 2.5, '', '1', 'x'.repeat(150), 'y'.repeat(150)),
    fc.array(tie('value'), { maxLength: 7 }),
    fc.dictionary(key, tie('value'), { maxKeys: 5, noNullPrototype: true }),
  ),
})).value;

export function shuffle(items, random) {
  return items
    .map((item) => [random.next(), item])
    .sort(([one], [other]) => one - other)
    .map(([, item]) => item);
}
