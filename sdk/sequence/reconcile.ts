import type { Position } from '../frames/frame.ts';

const REMEMBERED = 1024;

/** What a publisher knows to have been accepted, by which it tells a store that lost data from a rival publisher. */
export class History {
  #checksums = new Map<number, string | undefined>();
  #last: Position | undefined;
  #replacedId: string | undefined;

  record(position: Position): void {
    if (position.objectId !== this.#last?.objectId) {
      this.#replacedId = this.#last?.objectId;
      this.#checksums.clear();
    }
    this.#last = position;
    this.#checksums.set(position.serial, position.checksum);
    this.#checksums.delete(position.serial - REMEMBERED);
  }

  /** Whether `head` is an earlier point of this very history, or nothing at all. */
  isAheadOf(head: Position | undefined): boolean {
    const last = this.#last;
    if (!last) return false;
    if (!head || head.objectId === this.#replacedId) return true;
    if (head.objectId !== last.objectId || head.serial >= last.serial || head.frozen) return false;
    return !this.#checksums.has(head.serial) || this.#checksums.get(head.serial) === head.checksum;
  }
}

/** Without a checksum, a rival's frame at the same serial would look the same. */
export function provablySame(a: Position, b: Position): boolean {
  return (
    a.checksum !== undefined &&
    a.checksum === b.checksum &&
    a.objectId === b.objectId &&
    a.serial === b.serial &&
    a.epochVersion === b.epochVersion &&
    !a.frozen === !b.frozen
  );
}

/** Whether the log holds another frame at our very serial: it lost ours, and a rival has filled the place. */
export function isFork(ours: Position, head: Position | undefined): boolean {
  const samePlace = ours.objectId === head?.objectId && ours.serial === head.serial;
  return samePlace && (ours.checksum !== head.checksum || ours.epochVersion !== head.epochVersion);
}

/** Whether someone else has published since `ours`. */
export function isOvertaken(ours: Position, head: Position | undefined): boolean {
  return !!head && (head.objectId !== ours.objectId || head.serial > ours.serial);
}
