import { quote, SdspError, toSdspError } from '../errors.ts';
import { checkDepth } from './depth.ts';
import { parseJson } from './parse.ts';
import { pointerStep } from './pointer.ts';
import { survey } from './survey.ts';

/** JSON.stringify within a nesting limit, whose errors give the path to what JSON cannot hold. */
export function stringifyJson(value: unknown, maxDepth: number): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(value);
  } catch (cause) {
    // With no fault to find, a RangeError means that the text outgrew the engine's strings or stack.
    const code = cause instanceof RangeError ? 'limit-exceeded' : 'invalid-value';
    throw findFault(value, maxDepth) ?? toSdspError(cause, code, 'The value cannot be written as JSON');
  }
  if (text === undefined) throw fault('', `is ${describeMissing(value)}`, 'use null or another JSON value');
  if (text.length > 2 * maxDepth && !survey(value, maxDepth)) parseJson(text, maxDepth);
  return text;
}

function describeMissing(value: unknown): string {
  if (value === undefined) return 'undefined';
  return typeof value === 'object' ? 'an object whose toJSON returns no JSON value' : `a ${typeof value}`;
}

function fault(path: string, problem: string, cure: string, cause?: unknown): SdspError {
  const where = path ? `The value at ${quote(path)}` : 'The value';
  return new SdspError('invalid-value', `${where} ${problem}; ${cure}`, { cause });
}

/** Retraces the steps of a JSON.stringify that failed, since its errors hold no path. */
function findFault(root: unknown, maxDepth: number): SdspError | undefined {
  const ancestors = new Set<object>();
  const visit = (holder: object, key: string, path: string): void => {
    let value: unknown;
    try {
      value = Reflect.get(holder, key);
      const toJSON = (value as { toJSON?: unknown } | null | undefined)?.toJSON;
      if (typeof toJSON === 'function') value = toJSON.call(value, key);
    } catch (cause) {
      throw fault(path, `has a toJSON or getter that threw ${quote(cause)}`, 'make it return a JSON value', cause);
    }
    if (typeof value === 'bigint' || value instanceof BigInt) {
      throw fault(path, 'is a BigInt, which JSON cannot hold', 'convert it to a string or a number');
    }
    if (typeof value !== 'object' || value === null) return;
    if (ancestors.has(value)) throw fault(path, 'is circular, which JSON cannot hold', 'refer to it by an id');
    ancestors.add(value);
    checkDepth(ancestors.size, maxDepth);
    for (const name of Array.isArray(value) ? value.keys() : Object.keys(value)) {
      visit(value, String(name), path + pointerStep(String(name)));
    }
    ancestors.delete(value);
  };
  try {
    visit({ '': root }, '', '');
  } catch (error) {
    if (error instanceof SdspError) return error;
  }
  return undefined;
}
