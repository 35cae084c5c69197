import type { Update } from './types.ts';

const MAX_UPDATES = 1024;
const MAX_BYTES = 67_108_864;

/** The updates that one `for await` loop has not read yet. */
export interface UpdateQueue<T> {
  /** The subscriber applies no frame while this is true. */
  full(): boolean;
  push(update: Update<T>): void;
  /** What is queued can still be read, and then `error`, if any, is thrown. */
  close(error?: unknown): void;
  next(): Promise<IteratorResult<Update<T>, undefined>>;
}

/** With `latestOnly`, an unread update gives way to the next. `taken` is called when a reader has made room. */
export function updateQueue<T>(latestOnly: boolean, taken: () => void): UpdateQueue<T> {
  const updates: Update<T>[] = [];
  const readers: (() => void)[] = [];
  let bytes = 0;
  let closed = false;
  let failure: unknown;

  const shift = (): Update<T> | undefined => {
    const update = updates.shift();
    bytes -= update?.size ?? 0;
    return update;
  };
  const wake = (): void => {
    for (const reader of readers.splice(0)) reader();
  };

  return {
    full: () => updates.length >= (bytes > MAX_BYTES ? 2 : MAX_UPDATES),
    push(update) {
      const unread = latestOnly && shift();
      // The operations would not lead from the value that the reader last saw.
      updates.push(
        unread ? { ...update, operations: undefined, skipped: unread.skipped + 1 + update.skipped } : update,
      );
      bytes += update.size;
      wake();
    },
    close(error) {
      closed = true;
      failure = error;
      wake();
    },
    async next() {
      while (!updates.length && !closed) await new Promise<void>((reader) => readers.push(reader));
      const value = shift();
      if (!value && failure) throw failure;
      taken();
      return { value, done: !value } as IteratorResult<Update<T>, undefined>;
    },
  };
}
