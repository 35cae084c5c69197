import { toPlainJson } from '../../json/plain.ts';
import { DEFAULT_LIMITS } from '../../limits.ts';
import type { ApplyLimits, Json, ValueFormat } from '../format.ts';
import { apply as applyJson, type Operation } from './apply.ts';
import { diffValues } from './diff.ts';

export type { Operation };

/** Returns the patched value, which shares every unchanged subtree with `base`. Mutates neither argument. */
export const apply = applyJson as <Value = Json>(
  base: Value,
  operations: readonly Operation[],
  limits?: ApplyLimits,
) => Value;

/**
 * The operations that turn `base` into `target`. Values mean what JSON.stringify makes of them.
 * The operations share nothing with either, so both can be changed afterwards.
 */
export function diff(base: unknown, target: unknown): Operation[] {
  const { maxJsonDepth } = DEFAULT_LIMITS;
  const operations = diffValues(toPlainJson(base, maxJsonDepth), toPlainJson(target, maxJsonDepth));
  for (const operation of operations) {
    if ('value' in operation && typeof operation.value === 'object') {
      operation.value = JSON.parse(JSON.stringify(operation.value));
    }
  }
  return operations;
}

/** JSON Patch (RFC 6902), for `new Publisher({ format: jsonPatch })`. */
export const jsonPatch = {
  name: 'json-patch',
  basis: 'value',
  diff: diffValues,
  apply: applyJson,
} as const satisfies ValueFormat<Operation[]>;
