import type { ByteFormat } from '../format.ts';
import { apply } from './apply.ts';
import { diff } from './diff.ts';

export { type ApplyOptions, apply } from './apply.ts';
export { diff, type IndexedBase, indexBase } from './diff.ts';
export type { DiffOptions } from './encoder/encoder.ts';
export { type ApplyStreamOptions, createApplyStream } from './stream/apply-stream.ts';
export { createDiffStream } from './stream/diff-stream.ts';
export { createTargetReader, type TargetReader } from './stream/target-reader.ts';

/** VCDIFF (RFC 3284), the default format. */
export const vcdiff = {
  name: 'vcdiff',
  diff,
  apply,
} as const satisfies ByteFormat;
