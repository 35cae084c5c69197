import { type Frame, type Position, positionOf } from '../frames/frame.ts';
import { type ApplyContext, applyFrame } from '../object/apply-frame.ts';
import type { Copy } from '../object/copy.ts';
import { place } from '../sequence/place.ts';

/** Rebuilds the object at a channel's head from the frames that a transport gives a publisher. */
export class HeadReader {
  /** Resolves at the head, to undefined if the object cannot be read. The publisher then goes on with a snapshot. */
  readonly copy: Promise<Copy | undefined>;
  #head: Position;
  #context: ApplyContext;
  #current: Promise<Copy | undefined> = Promise.resolve(undefined);
  #finish: (copy: Promise<Copy | undefined>) => void = () => {};

  constructor(head: Position, context: ApplyContext) {
    this.#head = positionOf(head);
    this.#context = context;
    this.copy = new Promise((resolve) => {
      this.#finish = resolve;
    });
  }

  add(frame: Frame): void {
    this.#current = this.#current
      .then(async (held) => {
        if (place(held, frame) !== 'next') return undefined;
        return (await applyFrame(held, frame, this.#context)).copy;
      })
      .catch(() => undefined);
    if (frame.serial >= this.#head.serial) {
      this.#finish(this.#current.then((copy) => (copy?.serial === this.#head.serial ? copy : undefined)));
    }
  }
}
