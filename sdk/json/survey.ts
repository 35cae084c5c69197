/** About this many characters of JSON make a container large. */
export const LARGE = 16_384;
const SAFE_RECURSION = 1000;
/** Shared parts can make a small value stand for endless text, so the walk stops where strings do. */
const ENDLESS = 2 ** 29;
/** A guess at a member's key, punctuation and number. */
const MEMBER = 16;

/**
 * Walks a value, which is far cheaper than reading its text, and gives its large containers with their rough sizes.
 * Undefined if it may nest too deep, or only the text can tell, as after a custom toJSON.
 */
export function survey(value: unknown, maxDepth: number): Map<unknown, number> | undefined {
  const large = new Map<unknown, number>();
  const isKnown = typeof value !== 'object' || weigh(value, Math.min(maxDepth, SAFE_RECURSION), large) < ENDLESS;
  return isKnown ? large : undefined;
}

function weigh(value: object | null, room: number, large: Map<unknown, number>): number {
  if (value === null) return 0;
  const object = value as Record<string, unknown>;
  if (typeof object.toJSON === 'function') return object.toJSON === Date.prototype.toJSON ? MEMBER : ENDLESS;
  if (room < 1) return ENDLESS;
  let size = 0;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && size < ENDLESS; i++) {
      const item: unknown = value[i];
      size += MEMBER / 2 + (typeof item === 'object' ? weigh(item, room - 1, large) : lengthOf(item));
    }
  } else {
    for (const key in object) {
      const member = object[key];
      size += MEMBER + (typeof member === 'object' ? weigh(member, room - 1, large) : lengthOf(member));
      if (size >= ENDLESS) break;
    }
  }
  if (size > LARGE) large.set(value, size);
  return size;
}

function lengthOf(scalar: unknown): number {
  return typeof scalar === 'string' ? scalar.length : 0;
}
