import type { Json } from '../format.ts';
import { measure } from './measure.ts';

export type JsonObject = { [key: string]: Json };

/**
 * Every array looks into its items to align them, and then so does each array inside those. Looking through only
 * this many levels of arrays keeps deep nesting from multiplying the work.
 */
export const ARRAY_LEVELS = 6;

export function isObject(value: Json): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Deep equality, but false for values whose keys are in another order or whose arrays nest deeper than `levels`. */
export function isSurelyEqual(one: Json, other: Json, levels = ARRAY_LEVELS): boolean {
  if (one === other) return true;
  if (typeof one !== 'object' || typeof other !== 'object' || one === null || other === null) return false;
  if (Array.isArray(one)) {
    if (!Array.isArray(other) || one.length !== other.length || levels === 0) return false;
    for (let i = 0; i < one.length; i++) {
      if (one[i] !== other[i] && !isSurelyEqual(one[i], other[i], levels - 1)) return false;
    }
    return true;
  }
  if (Array.isArray(other)) return false;
  const keys = Object.keys(other);
  let count = 0;
  for (const key in one) {
    if (key !== keys[count++]) return false;
    const member = one[key];
    const otherMember = other[key];
    if (member !== otherMember && !isSurelyEqual(member, otherMember, levels)) return false;
  }
  return count === keys.length;
}

/** About how many bytes of patch turn `base` into `target`, when an operation with no value takes `operation`. */
export function estimateEdit(base: Json, target: Json, operation: number, levels = ARRAY_LEVELS): number {
  if (base === target) return 0;
  let cost = 0;
  if (isObject(base) && isObject(target)) {
    const keys = Object.keys(target);
    let removed = Object.keys(base).length;
    for (const key of keys) {
      if (Object.hasOwn(base, key)) {
        removed--;
        cost += estimateEdit(base[key], target[key], operation + key.length + 1, levels);
      } else cost += operation + key.length + measure(target[key]);
    }
    cost += removed * operation;
  } else if (Array.isArray(base) && Array.isArray(target)) {
    if (levels === 0) return operation;
    cost = Math.abs(base.length - target.length) * operation;
    for (let i = 0; i < target.length; i++) {
      cost += i < base.length ? estimateEdit(base[i], target[i], operation + 2, levels - 1) : measure(target[i]);
    }
  } else return operation + measure(target);
  return cost > operation ? Math.min(cost, operation + measure(target, cost)) : cost;
}
