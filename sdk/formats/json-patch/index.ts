import { stringifyJson } from '../../json/stringify.ts';
import { DEFAULT_LIMITS } from '../../limits.ts';
import type { Json, ValueFormat } from '../format.ts';
import { apply, type Operation } from './apply.ts';
import { diffValues } from './diff.ts';

export { apply, type Operation };

/** The operations that turn `base` into `target`. Values mean what JSON.stringify makes of them. */
export function diff(base: unknown, target: unknown): Operation[] {
  const plain = (value: unknown): Json => JSON.parse(stringifyJson(value, DEFAULT_LIMITS.maxJsonDepth));
  return diffValues(plain(base), plain(target));
}

/** JSON Patch (RFC 6902), for `new Publisher({ format: jsonPatch })`. */
export const jsonPatch = { name: 'json-patch', basis: 'value', diff: diffValues, apply } as const satisfies ValueFormat<
  Operation[]
>;
