import { SdspError } from '../../errors.ts';
import { checkBytes } from '../shared/check.ts';
import { type DiffOptions, Encoder, settle, XDELTA3_WINDOW_BYTES } from './encoder/encoder.ts';

/** Positions are 32-bit integers, with room left for a window. */
const MOST_BASE_BYTES = 0x40000000;
/** The tables for a job up to this size are kept for good; larger ones only until garbage is collected. */
const KEPT_JOB_BYTES = 0x400000;

// Diffing is synchronous, so one set of tables serves every caller, and no publisher holds any.
let small: Encoder | undefined;
let large: WeakRef<Encoder> | undefined;

function sharedEncoder(jobBytes: number): Encoder {
  if (jobBytes <= KEPT_JOB_BYTES) {
    small ??= new Encoder(KEPT_JOB_BYTES);
    return small;
  }
  const last = large?.deref();
  if (last && last.capacity >= jobBytes) return last;
  const encoder = new Encoder(Math.ceil(1.5 * jobBytes));
  large = new WeakRef(encoder);
  return encoder;
}

/** Makes the delta that turns `base` into `target`. The same inputs always give the same bytes. */
export function diff(base: Uint8Array, target: Uint8Array, options: DiffOptions = {}): Uint8Array<ArrayBuffer> {
  checkBase(base);
  checkBytes('target', target);
  const settings = settle(options, XDELTA3_WINDOW_BYTES);
  const windowSize = Math.min(target.length, settings.windowBytes);
  const encoder = sharedEncoder(base.length + windowSize);
  encoder.setBase(base, windowSize);
  return encoder.encode(target, settings);
}

/** A base that is ready to be compared with many targets. */
export interface IndexedBase {
  diff(target: Uint8Array, options?: DiffOptions): Uint8Array<ArrayBuffer>;
}

/** Copies and indexes a base once, for many targets. */
export function indexBase(base: Uint8Array): IndexedBase {
  checkBase(base);
  // A process can have only so many WebAssembly memories, and callers may keep many bases.
  const encoder = new Encoder();
  encoder.setBase(base, Math.min(base.length, XDELTA3_WINDOW_BYTES));
  encoder.matcher.indexBlocks();
  return {
    diff(target: Uint8Array, options: DiffOptions = {}): Uint8Array<ArrayBuffer> {
      checkBytes('target', target);
      return encoder.encode(target, settle(options, XDELTA3_WINDOW_BYTES));
    },
  };
}

function checkBase(base: Uint8Array): void {
  checkBytes('base', base);
  if (base.length > MOST_BASE_BYTES) {
    throw new SdspError('limit-exceeded', 'A base over 1 GiB is too large to diff in memory; use createDiffStream');
  }
}
