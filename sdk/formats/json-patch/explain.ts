import { decodeUtf8 } from '../../bytes.ts';
import { SdspError, toSdspError } from '../../errors.ts';
import { inexactNumbers } from '../../json/exact.ts';
import { parseJson } from '../../json/parse.ts';
import { DEFAULT_LIMITS } from '../../limits.ts';
import type { DeltaStep, Json } from '../format.ts';

const SHOWN_CHARACTERS = 100;
/** The key of an object that stands in for a number which parsing would round. No patch can know it. */
const DIGITS = Math.random().toString(36).slice(2);
const STAND_IN = new RegExp(`\\{"${DIGITS}":"([^"]*)"\\}`, 'g');

export function* explain(delta: Uint8Array): Iterable<DeltaStep> {
  const operations = parse(delta);
  if (!Array.isArray(operations)) throw new SdspError('invalid-delta', 'A JSON Patch must be an array of operations');
  for (const [index, operation] of operations.entries()) {
    const { op, path, from, value } = Object(operation);
    const detail = describe(op, path, from, value);
    if (detail === undefined) {
      throw new SdspError('invalid-delta', `JSON Patch operation ${index} is not one of RFC 6902: ${show(operation)}`);
    }
    yield { operation: op, detail };
  }
}

function parse(delta: Uint8Array): Json {
  try {
    const text = decodeUtf8(delta).replace(/^\uFEFF/, '');
    // The array and the operation add two levels around each value.
    const operations = parseJson(text, DEFAULT_LIMITS.maxJsonDepth + 2);
    let marked = '';
    let done = 0;
    for (const { 0: literal, index } of inexactNumbers(text)) {
      marked += `${text.slice(done, index)}{"${DIGITS}":"${literal}"}`;
      done = index + literal.length;
    }
    return done ? JSON.parse(marked + text.slice(done)) : operations;
  } catch (cause) {
    throw toSdspError(cause, 'invalid-delta', 'A JSON Patch must be UTF-8 text');
  }
}

function describe(op: Json, path?: Json, from?: Json, value?: Json): string | undefined {
  if (typeof path !== 'string') return undefined;
  if (op === 'remove') return show(path);
  if ((op === 'move' || op === 'copy') && typeof from === 'string') return `${show(from)} to ${show(path)}`;
  const takesValue = op === 'add' || op === 'replace' || op === 'test';
  return takesValue && value !== undefined ? `${show(path)} = ${show(value)}` : undefined;
}

function show(value: Json): string {
  const text = JSON.stringify(value).replace(STAND_IN, '$1');
  return text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text;
}
