import { quote, SdspError } from '../../errors.ts';
import { streamOf } from '../../streams.ts';
import type { ApplyLimits, ByteFormat } from '../format.ts';
import { checkBytes } from '../shared/check.ts';
import { collect, collectObject, objectLimit } from '../shared/output.ts';
import type { ByteSource } from '../shared/reader.ts';
import { decodeWindows } from './decode.ts';
import { encodeWindows } from './encode.ts';

export type { ByteSource };

export interface EncodeOptions {
  /** Version 1, the default, compresses each window with zlib. Version 0 does not. */
  version?: 0 | 1;
}

function versionOf({ version = 1 }: EncodeOptions = {}): 0 | 1 {
  if (version === 0 || version === 1) return version;
  throw new SdspError('invalid-argument', `The svndiff version must be 0 or 1, not ${quote(version)}`);
}

/** The delta from `base` to `target`. Each is read once, in constant memory. */
export function encode(base: ByteSource, target: ByteSource, options?: EncodeOptions): ReadableStream<Uint8Array> {
  return streamOf(encodeWindows(base, target, versionOf(options)));
}

/** The target, of any size. `maxObjectBytes` limits one window. */
export function decode(base: ByteSource, delta: ByteSource, limits?: ApplyLimits): ReadableStream<Uint8Array> {
  return streamOf(decodeWindows(base, delta, objectLimit(limits)));
}

/** An svndiff delta, which Subversion can apply. */
export async function diff(
  base: Uint8Array,
  target: Uint8Array,
  options?: EncodeOptions,
): Promise<Uint8Array<ArrayBuffer>> {
  checkBytes('base', base);
  checkBytes('target', target);
  return collect(encodeWindows(base, target, versionOf(options)));
}

/** Returns the target. svndiff has no checksum or end mark, so a wrong base or a lost last window goes unnoticed here. */
export async function apply(
  base: Uint8Array,
  delta: Uint8Array,
  limits?: ApplyLimits,
): Promise<Uint8Array<ArrayBuffer>> {
  checkBytes('base', base);
  checkBytes('delta', delta);
  return collectObject('The patched object', decodeWindows(base, delta, objectLimit(limits)), limits);
}

/** Subversion's delta format. Give it to a publisher as `format`, and to subscribers in `formats`. */
export const svndiff: ByteFormat = { name: 'x-svndiff', diff, apply };
