import { quote, SdspError } from '../errors.ts';
import { bytesOf } from '../object/copy.ts';
import type { Extension } from '../object/sources.ts';
import { mend } from './mend.ts';

export interface RepairOptions {
  /** Range requests at a time. Default 6. */
  concurrency?: number;
  /** An older copy to start from while the subscriber holds none. It is asked for only when it can be of use. */
  old?(): Uint8Array | undefined | Promise<Uint8Array | undefined>;
}

/** Lets a subscriber that has any older copy fetch only the parts of a stored object that it lacks. */
export function repair({ concurrency = 6, old }: RepairOptions = {}): Extension {
  if (!Number.isInteger(concurrency) || concurrency < 1) {
    throw new SdspError('invalid-argument', `concurrency must be a whole number from 1, not ${quote(concurrency)}`);
  }
  return {
    name: 'repair',
    load: (frame, held, sources) => mend(frame, () => (held ? bytesOf(held) : old?.()), sources, concurrency),
  };
}
