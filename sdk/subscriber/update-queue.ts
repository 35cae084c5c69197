import type { Update } from './types.ts';

const MAX_UPDATES = 1024;
const MAX_BYTES = 67_108_864;

/** The updates that one `for await` loop has not read yet. */
export class UpdateQueue<T> {
  #updates: Update<T>[] = [];
  #bytes = 0;
  #ended = false;
  #error: unknown;
  #readers: (() => void)[] = [];

  /** The subscriber applies no frame while this is true. */
  get full(): boolean {
    return this.#updates.length >= MAX_UPDATES || (this.#bytes > MAX_BYTES && this.#updates.length > 1);
  }

  /** With `replace`, an unread update gives way to this one. */
  push(update: Update<T>, replace?: boolean): void {
    const unread = replace && this.#shift();
    // The operations would not lead from the value that the reader last saw.
    const next = unread ? { ...update, operations: undefined, skipped: unread.skipped + 1 + update.skipped } : update;
    this.#updates.push(next);
    this.#bytes += next.size;
    this.#wake();
  }

  /** What is queued can still be read, and then `error`, if any, is thrown. */
  end(error?: unknown): void {
    this.#ended = true;
    this.#error = error;
    this.#wake();
  }

  async next(): Promise<IteratorResult<Update<T>, undefined>> {
    while (!this.#updates.length && !this.#ended) await new Promise<void>((wake) => this.#readers.push(wake));
    const value = this.#shift();
    if (value) return { value, done: false };
    if (this.#error) throw this.#error;
    return { value, done: true };
  }

  #shift(): Update<T> | undefined {
    const update = this.#updates.shift();
    this.#bytes -= update?.size ?? 0;
    return update;
  }

  #wake(): void {
    for (const wake of this.#readers.splice(0)) wake();
  }
}
