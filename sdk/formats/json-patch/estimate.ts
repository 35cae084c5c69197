import { findTwins } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { isObject, isSurelyEqual, type JsonObject } from './compare.ts';
import { hashValue } from './hash.ts';
import { measure } from './measure.ts';

/** The stretches of two arrays that differ, and a hash of each item. */
export interface Items {
  base: Json[];
  target: Json[];
  baseHashes: number[];
  targetHashes: number[];
  /** The bytes of one operation on this array, without its value. */
  operation: number;
}

/** Below this many levels, any difference is guessed to take one operation. */
const LEVELS = 8;

/** About how many bytes of patch turn base item `i` into target item `j`. Nothing, if their hashes agree. */
export function estimatePair(items: Items, i: number, j: number): number {
  if (items.baseHashes[i] === items.targetHashes[j]) return 0;
  return estimate(items.base[i], items.target[j], items.operation, LEVELS);
}

/** What editing base item `i` saves over sending target item `j` whole. */
export function estimateSaving(items: Items, i: number, j: number): number {
  return measure(items.target[j]) - estimatePair(items, i, j);
}

function estimate(base: Json, target: Json, operation: number, levels: number): number {
  if (base === target) return 0;
  if (levels === 0) return isSurelyEqual(base, target) ? 0 : operation;
  let cost: number;
  if (isObject(base) && isObject(target)) cost = estimateObjects(base, target, operation, levels - 1);
  else if (Array.isArray(base) && Array.isArray(target)) cost = estimateArrays(base, target, operation, levels - 1);
  else return operation + measure(target);
  return cost > operation ? Math.min(cost, operation + measure(target, cost)) : cost;
}

function estimateObjects(base: JsonObject, target: JsonObject, operation: number, levels: number): number {
  const baseKeys = Object.keys(base);
  let shared = 0;
  let cost = 0;
  for (const key in target) {
    if (key === baseKeys[shared] || Object.hasOwn(base, key)) {
      shared++;
      cost += estimate(base[key], target[key], operation + key.length + 1, levels);
    } else cost += operation + key.length + measure(target[key]);
  }
  return cost + (baseKeys.length - shared) * operation;
}

function hashAll(items: Json[]): number[] {
  return items.map((item) => hashValue(item));
}

function estimateArrays(base: Json[], target: Json[], operation: number, levels: number): number {
  // Index by index, one insertion would look like a change to all that follows it.
  const isTuple = base.length === target.length && target.length <= 4 && typeof target[0] !== 'object';
  const twins = isTuple ? undefined : findTwins(hashAll(base), hashAll(target));
  let cost = Math.abs(base.length - target.length) * operation;
  for (let j = 0; j < target.length; j++) {
    if (twins && twins[j] >= 0) continue;
    cost += j < base.length ? estimate(base[j], target[j], operation + 2, levels) : measure(target[j]);
  }
  return cost;
}
