import { toPlainJson } from '../../json/plain.ts';
import { DEFAULT_LIMITS } from '../../limits.ts';
import type { ValueFormat } from '../format.ts';
import { apply, type Operation } from './apply.ts';
import { diffValues } from './diff.ts';

export { apply, type Operation };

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
export const jsonPatch = { name: 'json-patch', basis: 'value', diff: diffValues, apply } as const satisfies ValueFormat<
  Operation[]
>;
