import type { Json } from '../formats/format.ts';

/** The RFC 8785 form in the fewest bytes of code, for browsers. canonical-fast.ts gives the same text. */
export function canonicalize(value: Json): string {
  if (typeof value !== 'object' || !value) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonicalize)}]`;
  const members = Object.keys(value)
    .sort()
    .map((key) => `${JSON.stringify(key)}:${canonicalize(value[key])}`);
  return `{${members}}`;
}
