import { checkDepth } from '../../json/depth.ts';
import type { Json } from '../format.ts';

/** A container being edited. It is made once per patch; as a Map it treats `__proto__` like any other key. */
export type Draft = Map<string, Part> | List;
export type Part = Json | Draft;

const CHUNK = 512;

/** An array in chunks, so that inserting or removing shifts one chunk and not all that follows. */
export class List {
  chunks: Part[][] = [];
  size: number;

  constructor(items: Json[]) {
    this.size = items.length;
    for (let at = 0; at <= items.length; at += CHUNK) this.chunks.push(items.slice(at, at + CHUNK));
  }

  /** Array's splice for at most one item out and one in. Returns the item that was at `index`. */
  splice(index: number, removed: number, ...added: Part[]): Part | undefined {
    const { chunks } = this;
    let at = 0;
    while (index >= chunks[at].length && chunks[at + 1]) index -= chunks[at++].length;
    const chunk = chunks[at];
    const item = chunk[index];
    chunk.splice(index, removed, ...added);
    if (chunk.length > 2 * CHUNK) chunks.splice(at + 1, 0, chunk.splice(CHUNK));
    this.size += added.length - removed;
    return item;
  }
}

export function isDraft(part: Part): part is Draft {
  return part instanceof Map || part instanceof List;
}

/** A draft of a container; anything else as it is. */
export function open(part: Part): Part {
  if (typeof part !== 'object' || !part || isDraft(part)) return part;
  return Array.isArray(part) ? new List(part) : new Map(Object.entries(part));
}

/** The value that `part` stands for now. Later edits of the draft do not reach it. */
export function settle(part: Part, maxDepth: number, depth = 1): Json {
  if (!isDraft(part)) return part;
  checkDepth(depth, maxDepth);
  const inner = (child: Part): Json => settle(child, maxDepth, depth + 1);
  return part instanceof Map
    ? Object.fromEntries([...part].map(([key, child]) => [key, inner(child)]))
    : ([] as Part[]).concat(...part.chunks).map(inner);
}
