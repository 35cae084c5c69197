import type { Position } from '../frames/frame.ts';
import type { RecoveryPoint, ResetReason } from '../transport.ts';

/**
 * Why frames cannot simply follow a recovery point, or undefined when they can.
 * `logged` is the frame that the log holds at the point's serial.
 */
export function judgePoint(
  point: RecoveryPoint,
  head: Position,
  logged: Position | undefined,
): ResetReason | undefined {
  if (point.objectId !== undefined && point.objectId !== head.objectId) return 'new-object';
  if (point.serial > head.serial) return 'ahead';
  if (!logged) return 'expired';
  return point.checksum !== undefined && point.checksum !== logged.checksum ? 'diverged' : undefined;
}
