import type { Frame, Position } from '../../sdk/frames/frame.ts';
import type { AttachMessage } from '../wire/messages.ts';

/** Tells when every attachment of a request has reached the head that the relay announced for it. */
export class CatchUp {
  /** For each attachment that is not up to date: its request, and then the head that it is on its way to. */
  #behind = new Map<number, AttachMessage | Position>();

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

  forget(id: number): void {
    this.#behind.delete(id);
  }
}

function awaitsFrames(request: AttachMessage, head: Position): boolean {
  if (request.op === 'publish') return !!request.read;
  const { from } = request;
  return from?.objectId !== head.objectId || from.serial !== head.serial || from.checksum !== head.checksum;
}
