import type { Frame, Position } from '../../sdk/frames/frame.ts';
import type { AttachMessage } from '../wire/messages.ts';

/** After this long, any whole message counts as progress enough. */
const PATIENCE_MS = 1000;

/**
 * Tells when a stream has served its members well enough to be replaced. If each change of members replaced it at
 * once, changes that come faster than a round trip would starve them all.
 */
export class CatchUp {
  /** For each attachment that is not up to date: its request, and then the head that it is on its way to. */
  #behind = new Map<number, AttachMessage | Position>();
  #answeredAt: number | undefined;

  get isOver(): boolean {
    return !this.#behind.size;
  }

  asked(request: AttachMessage): void {
    this.#behind.set(request.id, request);
  }

  attached(id: number, head: Position | undefined): void {
    const request = this.#behind.get(id);
    if (head && request && 'op' in request && awaitsFrames(request, head)) this.#behind.set(id, head);
    else this.forget(id);
  }

  received(id: number, frame: Frame): void {
    const head = this.#behind.get(id) as Position | undefined;
    if (frame.objectId !== head?.objectId || frame.serial >= head.serial) this.forget(id);
  }

  /** Call between two messages, where replacing the stream wastes no part of one. */
  paused(now: number): void {
    this.#answeredAt ??= now;
    if (now - this.#answeredAt >= PATIENCE_MS) this.#behind.clear();
  }

  forget(id: number): void {
    this.#behind.delete(id);
  }
}

function awaitsFrames(request: AttachMessage, head: Position): boolean {
  if (request.op === 'publish') return !!request.read;
  const { from } = request;
  return from?.objectId !== head.objectId || from.serial !== head.serial || from.checksum !== head.checksum;
}
