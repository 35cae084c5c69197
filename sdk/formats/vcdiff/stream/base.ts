import { SdspError, toSdspError } from '../../../errors.ts';
import type { RandomAccess } from '../../format.ts';
import { checkBytes } from '../../shared/check.ts';

/** Gives either kind of base one shape, with coded errors. */
export function openBase(base: RandomAccess | Uint8Array): RandomAccess {
  if (typeof base !== 'object' || base === null || !('read' in base)) {
    checkBytes('base', base);
    return { size: base.length, read: (into, position) => into.set(base.subarray(position, position + into.length)) };
  }
  const { size } = base;
  if (!Number.isSafeInteger(size) || size < 0) {
    throw new SdspError('invalid-argument', `The base's size must be a whole number of bytes, not ${String(size)}`);
  }
  return {
    size,
    async read(into: Uint8Array, position: number): Promise<void> {
      try {
        if (into.length > 0) await base.read(into, position);
      } catch (cause) {
        throw toSdspError(cause, 'io-error', `Could not read the base at byte ${position}`);
      }
    },
  };
}
