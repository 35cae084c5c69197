import type { Json } from '../formats/format.ts';
import { stringifyJson } from './stringify.ts';

/** What JSON.stringify makes of `value`, as a value. That is `value` itself when it is plain JSON already. */
export function toPlainJson(value: unknown, maxDepth: number): Json {
  try {
    if (isPlain(value, maxDepth)) return value as Json;
  } catch {
    // A getter threw. stringifyJson meets it again, and reports where.
  }
  return JSON.parse(stringifyJson(value, maxDepth));
}

function isPlain(value: unknown, room: number): boolean {
  if (typeof value !== 'object')
    return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  if (value === null) return true;
  const object = value as Record<string, unknown>;
  if (room < 1 || typeof object.toJSON === 'function') return false;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length; i++) if (!isPlain(value[i], room - 1)) return false;
    return true;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in object) {
    const member = object[key];
    if (typeof member !== 'string' && !isPlain(member, room - 1)) return false;
  }
  return true;
}
