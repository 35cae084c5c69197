import { checkDepth } from '../../json/depth.ts';
import type { Json } from '../format.ts';

export type Part = Json | Draft;

const CHUNK = 512;

/** The changes to one object or array, which is copied by `settle` and not by each operation. */
export class Draft {
  declare source: Record<string, Json> | Json[];
  /** False while operations have only looked inside. */
  edited = false;
  /** An object's changed members, undefined where removed. In a Map, `__proto__` is a key like any other. */
  readonly members = new Map<string, Part | undefined>();
  /** An array's items, in chunks so that inserting or removing need not shift all that follows. */
  readonly chunks: Part[][] = [];

  constructor(source: Record<string, Json> | Json[]) {
    this.source = source;
    if (Array.isArray(source)) {
      for (let at = 0; at <= source.length; at += CHUNK) this.chunks.push(source.slice(at, at + CHUNK));
    }
  }

  /**
   * Like Array's splice, for at most one part out and one in, at one step of a JSON Pointer.
   * Returns the part that was there, null after a plain insertion, and undefined if there is no such place.
   */
  splice(step: string, removed: number, ...added: Part[]): Part | undefined {
    const { source, members, chunks } = this;
    const inserts = added.length > removed;
    if (!Array.isArray(source)) {
      const key = step.replace(/~1/g, '/').replace(/~0/g, '~');
      const member = members.has(key) || !Object.hasOwn(source, key) ? members.get(key) : source[key];
      if (removed || inserts) members.set(key, added[0]);
      return inserts ? null : member;
    }
    let index = step === '-' ? chunks.reduce((sum, chunk) => sum + chunk.length, 0) : +step;
    let at = 0;
    while (index >= chunks[at].length && chunks[at + 1]) index -= chunks[at++].length;
    const chunk = chunks[at];
    if (!/^(-|0|[1-9]\d*)$/.test(step) || index > chunk.length) return undefined;
    const item = chunk[index];
    chunk.splice(index, removed, ...added);
    if (chunk.length > 2 * CHUNK) chunks.splice(at + 1, 0, chunk.splice(CHUNK));
    return inserts ? null : item;
  }
}

/** The value that `part` stands for now. Later edits of the draft do not reach it. */
export function settle(part: Part, maxDepth: number, depth = 1): Json {
  if (!(part instanceof Draft)) return part;
  const { source, members, chunks } = part;
  if (!part.edited) return source;
  checkDepth(depth, maxDepth);
  if (Array.isArray(source)) return ([] as Part[]).concat(...chunks).map((item) => settle(item, maxDepth, depth + 1));
  // Spreading makes every key an own one first, so that assigning to `__proto__` cannot set the prototype.
  const copy = { ...source, ...Object.fromEntries(members) };
  for (const [key, member] of members) {
    if (member === undefined) delete copy[key];
    else copy[key] = settle(member, maxDepth, depth + 1);
  }
  // Starting over from the copy spares the next read of this draft every removal so far.
  members.clear();
  part.source = copy as Record<string, Json>;
  return part.source;
}
