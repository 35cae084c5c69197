import { mix } from '../align/twins.ts';
import type { Json } from '../format.ts';
import { ARRAY_LEVELS } from './compare.ts';

const double = /* @__PURE__ */ new DataView(/* @__PURE__ */ new ArrayBuffer(8));

/** Equal values hash alike, whatever their key order. A collision can cost bytes but never correctness. */
export function hashValue(value: Json, levels = ARRAY_LEVELS): number {
  if (typeof value === 'string') return hashString(value);
  if (typeof value === 'number') {
    if ((value | 0) === value) return mix(1, value);
    double.setFloat64(0, value, true);
    return mix(mix(2, double.getInt32(0, true)), double.getInt32(4, true));
  }
  if (typeof value === 'boolean') return value ? 3 : 4;
  if (value === null) return 5;
  if (Array.isArray(value)) {
    let hash = mix(6, value.length);
    if (levels > 0) for (let i = 0; i < value.length; i++) hash = mix(hash + 1, hashValue(value[i], levels - 1));
    return hash;
  }
  let hash = 7;
  for (const key in value) hash = (hash + mix(hashKey(key), hashValue(value[key], levels))) | 0;
  return hash;
}

function hashString(text: string): number {
  let hash = mix(8, text.length);
  for (let i = text.length - 1; i > 0; i -= 2) hash = mix(hash, text.charCodeAt(i) | (text.charCodeAt(i - 1) << 16));
  return text.length % 2 === 1 ? mix(hash, text.charCodeAt(0)) : hash;
}

/** Items mostly have the same keys. A longer key is more likely data, and not worth keeping alive. */
const LONGEST_CACHED_KEY = 64;
const cachedKeys = /* @__PURE__ */ new Array<string>(256);
const cachedHashes = /* @__PURE__ */ new Int32Array(256);

export function hashKey(key: string): number {
  const { length } = key;
  if (length === 0 || length > LONGEST_CACHED_KEY) return hashString(key) + 1;
  const slot = (length * 37 + key.charCodeAt(0) * 11 + key.charCodeAt(length - 1)) & 255;
  if (cachedKeys[slot] !== key) {
    cachedKeys[slot] = key;
    cachedHashes[slot] = hashString(key) + 1;
  }
  return cachedHashes[slot];
}
