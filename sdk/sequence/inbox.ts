import { baseOf, type Frame, isWhole, type Position } from '../frames/frame.ts';
import type { ResetReason } from '../transport.ts';
import { place } from './place.ts';

export interface Arrival {
  frame: Frame;
  bytes: number;
  /** Set on a whole object that must be taken wherever it stands. */
  reset?: ResetReason | 'asked';
}

const MAX_WAITING = 10_000;
const MAX_EARLY = 256;
const MAX_RETIRED = 64;

/** Puts a subscriber's frames in order. It does no I/O and reads no clock. */
export class Inbox {
  #maxBytes: number;
  #waiting: Arrival[] = [];
  #waitingBytes = 0;
  /** Frames that came before their base, oldest first. */
  #early: Arrival[] = [];
  /** The last serial held of each object that was replaced, so that its stragglers cannot bring it back. */
  #retired = new Map<string, number>();

  /** `maxBytes` bounds the frames that wait their turn and, apart from those, the early ones. */
  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** False, with the frame not kept, when the inbox is full. */
  add(arrival: Arrival): boolean {
    if (this.#waiting.length >= MAX_WAITING || this.#waitingBytes > this.#maxBytes) return false;
    this.#waiting.push(arrival);
    this.#waitingBytes += arrival.bytes;
    return true;
  }

  /** Whether a frame is known to be missing. */
  hasGap(position: Position | undefined): boolean {
    return this.#early.some(({ frame }) => !this.#isStale(position, frame));
  }

  clear(): void {
    this.#waiting = [];
    this.#waitingBytes = 0;
    this.#early = [];
    this.#retired.clear();
  }

  /** The frame to apply to `position` now. A delta that does not fit comes back as a whole object by its location. */
  take(position: Position | undefined): Arrival | undefined {
    this.#early = this.#early.filter(({ frame }) => place(position, frame) !== 'repeat');
    const ready = this.#early.findIndex(({ frame }) => place(position, frame) === 'next');
    if (ready >= 0) return this.#early.splice(ready, 1)[0];

    for (let arrival = this.#waiting.shift(); arrival; arrival = this.#waiting.shift()) {
      this.#waitingBytes -= arrival.bytes;
      const { frame } = arrival;
      if (arrival.reset && isWhole(frame)) return arrival;
      if (this.#isStale(position, frame)) continue;
      if (place(position, frame) !== 'early') return arrival;
      this.#hold(arrival);
      // Of several located deltas that are waiting, only the last is worth a download.
      if (frame.format && frame.location && frame.type && !this.#waiting.length) {
        const whole = { ...frame, format: undefined, encoding: undefined, payload: frame.payload.subarray(0, 0) };
        return { ...arrival, frame: whole };
      }
    }
    return undefined;
  }

  /** Notes that another object has taken the place of the one at `position`. */
  retire({ objectId, serial }: Position): void {
    this.#retired.delete(objectId);
    this.#retired.set(objectId, serial);
    if (this.#retired.size > MAX_RETIRED) this.#retired.delete([...this.#retired.keys()][0]);
    this.#early = this.#early.filter(({ frame }) => frame.objectId !== objectId);
  }

  #isStale(position: Position | undefined, frame: Frame): boolean {
    const last = frame.objectId === position?.objectId ? position.serial : this.#retired.get(frame.objectId);
    return last !== undefined && (frame.serial <= last || (!isWhole(frame) && baseOf(frame) < last));
  }

  #hold(arrival: Arrival): void {
    this.#early.push(arrival);
    let bytes = this.#early.reduce((sum, early) => sum + early.bytes, 0);
    while (this.#early.length > MAX_EARLY || (bytes > this.#maxBytes && this.#early.length > 1)) {
      bytes -= (this.#early.shift() as Arrival).bytes;
    }
  }
}
