import { encodeText } from '#platform';
import { decodeUtf8 } from '../bytes.ts';
import { toSdspError } from '../errors.ts';
import type { Json } from '../formats/format.ts';
import type { Position } from '../frames/frame.ts';
import { parseJson } from '../json/parse.ts';
import type { Limits } from '../limits.ts';

export type Basis = 'bytes' | 'value';

/** An object as bytes, as a JSON value, or both. The missing form is made on first use. */
export interface Content {
  type: string;
  bytes?: Uint8Array;
  json?: Json;
}

/** An object at one serial. Never changed once made, except to fill in its other form. */
export interface Copy extends Position, Content {
  /** In bytes. */
  size: number;
  meta?: string;
  /** What the deltas of this epoch work on, once a checksum or a delta has shown it. */
  basis?: Basis;
}

export function isJsonType(type: string): boolean {
  return /^[^;]*[/+]json *(;|$)/i.test(type);
}

export function isTextType(type: string): boolean {
  return /^text\/|charset=utf-8$/i.test(type);
}

export function bytesOf(content: Content): Uint8Array {
  content.bytes ??= encodeText(JSON.stringify(content.json));
  return content.bytes;
}

export function textOf(content: Content): string {
  try {
    return decodeUtf8(bytesOf(content));
  } catch (error) {
    throw toSdspError(error, 'invalid-value', `The ${content.type} object is not UTF-8`);
  }
}

export function jsonOf(content: Content, limits: Limits): Json {
  if (content.json === undefined) content.json = parseJson(textOf(content), limits.maxJsonDepth);
  return content.json;
}

/** What the application gets. Where bytes are the truth it shares nothing with the copy, so it is free to change. */
export function presentValue(copy: Copy, limits: Limits): unknown {
  if (!isJsonType(copy.type)) return isTextType(copy.type) ? textOf(copy) : new Uint8Array(bytesOf(copy));
  return copy.basis === 'value' ? jsonOf(copy, limits) : parseJson(textOf(copy), limits.maxJsonDepth);
}
