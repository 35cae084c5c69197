import type { Json } from '../formats/format.ts';

/** The RFC 8785 form: no white space, keys sorted by UTF-16 code unit, scalars as JSON.stringify writes them. */
export function canonicalize(value: Json): string {
  if (typeof value !== 'object' || !value) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonicalize)}]`;
  const members = Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonicalize(value[key])}`);
  return `{${members}}`;
}
