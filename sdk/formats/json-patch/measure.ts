import type { Json } from '../format.ts';

/** What is known of large containers, so that each level of a deep value need not measure them again. */
export type KnownSizes = Map<object, { size: number; whole: boolean }>;

const WORTH_KEEPING = 1024;
const MULTIBYTE = /[^ !#-[\]-~]/;

/** The bytes of `value` as JSON. Stops early once over `enough`, and then returns some number above that. */
export function measure(value: Json, enough = Number.POSITIVE_INFINITY, known?: KnownSizes): number {
  if (typeof value === 'string') return value.length > enough ? value.length : measureString(value);
  if (typeof value === 'number') return measureNumber(value);
  if (typeof value !== 'object' || value === null) return String(value).length;
  const earlier = known?.get(value);
  if (earlier && (earlier.whole || earlier.size > enough)) return earlier.size;
  // Going twice as far each time keeps a slowly rising `enough` from causing many passes.
  if (earlier) enough *= 2;

  let size = 1;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && size <= enough; i++) size += measure(value[i], enough - size, known) + 1;
  } else {
    const keys = Object.keys(value);
    // Listing the keys was the slow part, so count the least that each takes before giving up.
    size += 4 * keys.length;
    for (let i = 0; i < keys.length && size <= enough; i++) {
      size += measureString(keys[i]) - 2 + measure(value[keys[i]], enough - size, known);
    }
  }
  if (size >= WORTH_KEEPING) known?.set(value, { size, whole: size <= enough });
  return Math.max(size, 2);
}

/** A quick first test that reads no strings and no numbers. False also when it cannot tell from a few levels. */
export function isPlainlyLarger(value: Json, size: number): boolean {
  return subtractLeast(value, size, 5) < 0;
}

function subtractLeast(value: Json, left: number, levels: number): number {
  if (typeof value === 'string') return left - value.length - 2;
  if (typeof value !== 'object' || value === null || levels === 0) return left - 1;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && left >= 0; i++) left = subtractLeast(value[i], left - 1, levels - 1);
    return left;
  }
  for (const key in value) {
    left = subtractLeast(value[key], left - key.length - 4, levels - 1);
    if (left < 0) break;
  }
  return left;
}

function measureNumber(number: number): number {
  if (!Number.isSafeInteger(number)) return String(number).length;
  let size = number < 0 ? 2 : 1;
  for (let power = 10; power <= Math.abs(number); power *= 10) size++;
  return size;
}

/** Counts the quotes, UTF-8 and the common escapes. */
function measureString(text: string): number {
  let size = text.length + 2;
  if (text.length > 12 && !MULTIBYTE.test(text)) return size;
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    if (unit > 0x7f) size += unit < 0x800 || (unit >= 0xd800 && unit < 0xe000) ? 1 : 2;
    else if (unit < 0x20 || unit === 0x22 || unit === 0x5c) size++;
  }
  return size;
}
