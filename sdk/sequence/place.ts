import { baseOf, type Frame, isWhole, type Position } from '../frames/frame.ts';

/**
 * - `next`: can be applied now. A whole object may skip serials.
 * - `repeat`: at or before the position.
 * - `early`: needs a frame that has not come.
 * - `foreign`: a whole object with another id.
 */
export type Place = 'next' | 'repeat' | 'early' | 'foreign';

/** Where a frame stands to a position. Subscribers and relays both go by this. */
export function place(position: Position | undefined, frame: Frame): Place {
  const whole = isWhole(frame);
  if (!position) return whole ? 'next' : 'early';
  if (frame.objectId !== position.objectId) return whole ? 'foreign' : 'early';
  if (frame.serial <= position.serial) return 'repeat';
  if (whole) return 'next';
  if (baseOf(frame) !== position.serial) return 'early';
  // A merged delta may span snapshots, so only a single step says what its epoch version must be.
  return frame.baseSerial !== undefined || frame.epochVersion === position.epochVersion + 1 ? 'next' : 'early';
}
