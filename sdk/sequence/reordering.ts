import { EMPTY } from '../bytes.ts';
import { baseOf, type Frame, isWhole, type Position, positionOf } from '../frames/frame.ts';
import { type Arrival, Inbox } from './inbox.ts';
import { place } from './place.ts';

const MAX_EARLY = 256;
const MAX_RETIRED = 64;

/** The inbox for a pipe, which may drop, repeat and reorder frames. It does no I/O and reads no clock. */
export class ReorderingInbox extends Inbox {
  #maxBytes: number;
  /** Frames that came before their base, oldest first. */
  #early: Arrival[] = [];
  /** The last serial held of each object that was replaced, so that its stragglers cannot bring it back. */
  #retired = new Map<string, number>();
  #position: Position | undefined;

  /** `maxBytes` bounds the frames that wait their turn and, apart from those, the early ones. */
  constructor(maxBytes: number) {
    super(maxBytes);
    this.#maxBytes = maxBytes;
  }

  /** A delta that does not fit but has a location comes back as a whole frame by that location. */
  override take(position: Position | undefined): Arrival | undefined {
    this.#moveTo(position);
    const ready = this.#early.findIndex(({ frame }) => place(position, frame) === 'next');
    if (ready >= 0) return this.#early.splice(ready, 1)[0];

    // Of several located deltas that are waiting, only the last is worth a download.
    let located: Arrival | undefined;
    for (let arrival = this.shift(); arrival; arrival = this.shift()) {
      const { frame } = arrival;
      if (this.#isStale(frame)) continue;
      if (place(position, frame) !== 'early') return arrival;
      this.#hold(arrival);
      if (frame.format && frame.location && frame.type) located = arrival;
    }
    this.gap = !position || this.#early.some(({ frame }) => frame.objectId === position.objectId);
    return (
      located && { ...located, frame: { ...located.frame, format: undefined, encoding: undefined, payload: EMPTY } }
    );
  }

  #moveTo(position: Position | undefined): void {
    const before = this.#position;
    this.#position = position && positionOf(position);
    if (before && before.objectId !== position?.objectId) {
      this.#retired.delete(before.objectId);
      this.#retired.set(before.objectId, before.serial);
      if (this.#retired.size > MAX_RETIRED) this.#retired.delete([...this.#retired.keys()][0]);
    }
    if (this.#early.length) this.#early = this.#early.filter(({ frame }) => !this.#isStale(frame));
  }

  #isStale(frame: Frame): boolean {
    const position = this.#position;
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
