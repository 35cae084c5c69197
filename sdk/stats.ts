import type { Frame } from './frames/frame.ts';

export interface Stats {
  frames: number;
  /** Frames that held a whole object, checkpoints included. */
  snapshots: number;
  deltas: number;
  /** What the frames cost on the wire. */
  bytes: number;
  /** What the same versions come to as whole, uncompressed objects. */
  objectBytes: number;
}

export function newStats(): Stats {
  return { frames: 0, snapshots: 0, deltas: 0, bytes: 0, objectBytes: 0 };
}

export function count(stats: Stats, frame: Frame, bytes: number, size: number): void {
  stats.frames++;
  stats.bytes += bytes;
  if (frame.frozen) return;
  stats[frame.format ? 'deltas' : 'snapshots']++;
  if (!frame.refresh) stats.objectBytes += size;
}
