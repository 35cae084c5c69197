import { applyDiffe, diffDiffe } from './diffe.ts';
import { applyJsonPatch, diffJsonPatch } from './json-patch.ts';
import { applyVcdiff } from './vcdiff-read.ts';
import { diffVcdiff } from './vcdiff-write.ts';

interface Format {
  basis: 'bytes' | 'jcs';
  diff(base: Buffer, target: Buffer): Buffer;
  apply(base: Buffer, delta: Buffer): Buffer;
}

/** The runner's own codecs. They are plain rather than good, and share nothing with the SDK's. */
export const FORMATS: Record<string, Format> = Object.assign(Object.create(null), {
  vcdiff: { basis: 'bytes', diff: diffVcdiff, apply: applyVcdiff },
  diffe: { basis: 'bytes', diff: diffDiffe, apply: applyDiffe },
  'json-patch': { basis: 'jcs', diff: diffJsonPatch, apply: applyJsonPatch },
});
