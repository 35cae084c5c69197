import { type Frame, isWhole, type Position } from '../frames/frame.ts';
import type { ResetReason } from '../transport.ts';
import { place } from './place.ts';

export interface Arrival {
  frame: Frame;
  bytes: number;
  /** Set on a whole object that must be taken wherever it stands. */
  reset?: ResetReason | 'asked';
}

const MAX_WAITING = 10_000;

/** A subscriber's frames, on a transport that keeps their order. It does no I/O and reads no clock. */
export class Inbox {
  /** Whether a frame is known to be missing. */
  gap = false;
  #maxBytes: number;
  #waiting: Arrival[] = [];
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** False, with the frame not kept, when the inbox is full. */
  add(arrival: Arrival): boolean {
    if (this.#waiting.length >= MAX_WAITING || this.#bytes > this.#maxBytes) return false;
    this.#waiting.push(arrival);
    this.#bytes += arrival.bytes;
    return true;
  }

  /** The frame to apply to `position` now. Repeats are dropped on the way. */
  take(position: Position | undefined): Arrival | undefined {
    for (let arrival = this.shift(); arrival; arrival = this.shift()) {
      const where = place(position, arrival.frame);
      if (where === 'early') this.gap = true;
      else if (where !== 'repeat' || (arrival.reset && isWhole(arrival.frame))) return arrival;
    }
    return undefined;
  }

  protected shift(): Arrival | undefined {
    const arrival = this.#waiting.shift();
    this.#bytes -= arrival?.bytes ?? 0;
    return arrival;
  }
}
