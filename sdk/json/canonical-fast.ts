import type { Json } from '../formats/format.ts';

/** The RFC 8785 form: no white space, keys sorted by UTF-16 code unit, scalars as JSON.stringify writes them. */
export function canonicalize(root: Json): string {
  // Sorting and quoting keys is half the work, and most objects have the same keys as an earlier one.
  const shapes = new Map<string, [keys: string[], labels: [key: string, label: string][]]>();
  const write = (value: Json): string => {
    if (typeof value === 'string') return /[^ !#-[\]-\ud7ff]/.test(value) ? JSON.stringify(value) : `"${value}"`;
    if (value === null || Number.isFinite(value)) return `${value}`;
    if (typeof value !== 'object') return JSON.stringify(value);
    if (Array.isArray(value)) return `[${value.map(write)}]`;
    const keys = Object.keys(value);
    const name = keys[0];
    let shape = shapes.get(name);
    if (shape?.[0].length !== keys.length || shape[0].some((key, i) => key !== keys[i])) {
      shape = [keys, [...keys].sort().map((key, i) => [key, `${i ? ',' : ''}${write(key)}:`])];
      shapes.set(name, shape);
    }
    let text = '{';
    for (const [key, label] of shape[1]) text += label + write(value[key]);
    return `${text}}`;
  };
  return write(root);
}
