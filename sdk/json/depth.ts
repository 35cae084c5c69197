import type { Json } from '../formats/format.ts';
import { checkLimit } from '../limits.ts';

export function checkDepth(depth: number, maxJsonDepth: number): void {
  checkLimit('JSON nesting', depth, { maxJsonDepth }, 'maxJsonDepth');
}

/** Throws when `value`, placed inside `depth` containers, nests too deep. Goes level by level, so needs no stack. */
export function checkNesting(value: Json, maxDepth: number, depth = 0): void {
  for (let level: object[] = [[value]]; level.length; depth++) {
    checkDepth(depth, maxDepth);
    const below: object[] = [];
    for (const container of level) {
      for (const child of Array.isArray(container) ? container : Object.values(container)) {
        if (typeof child === 'object' && child) below.push(child);
      }
    }
    level = below;
  }
}
