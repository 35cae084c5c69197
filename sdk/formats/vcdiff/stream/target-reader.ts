import { EMPTY } from '../../../bytes.ts';
import { SdspError } from '../../../errors.ts';
import type { RandomAccess } from '../../format.ts';
import { checkBytes } from '../../shared/check.ts';
import { type ApplyStreamOptions, createApplyStream } from './apply-stream.ts';

/** Decodes as far as it is asked to. */
export interface TargetReader {
  /** Fills `into` with the next bytes of the target and returns their count, which is lower only at the end. */
  read(into: Uint8Array): Promise<number>;
  /** Stops early, and cancels the delta's stream. */
  cancel(): Promise<void>;
}

export function createTargetReader(
  base: RandomAccess | Uint8Array,
  delta: ReadableStream<Uint8Array> | Uint8Array,
  options: ApplyStreamOptions = {},
): TargetReader {
  const windows = toStream(delta).pipeThrough(createApplyStream(base, options)).getReader();
  let rest = EMPTY;
  let turn: Promise<unknown> = Promise.resolve();

  async function fill(into: Uint8Array): Promise<number> {
    let filled = 0;
    while (filled < into.length) {
      if (rest.length === 0) {
        const next = await windows.read();
        if (next.done) break;
        rest = next.value;
      }
      const part = rest.subarray(0, into.length - filled);
      into.set(part, filled);
      filled += part.length;
      rest = rest.subarray(part.length);
    }
    return filled;
  }

  return {
    async read(into: Uint8Array): Promise<number> {
      checkBytes('buffer', into);
      // Reads that are not awaited still get their bytes in order.
      const count = turn.then(() => fill(into));
      turn = count;
      return count;
    },
    cancel(): Promise<void> {
      rest = EMPTY;
      // A stream that has failed is already stopped, and `read` reports why.
      return windows.cancel(new SdspError('closed', 'The VCDIFF reader was cancelled')).catch(() => {});
    },
  };
}

function toStream(delta: ReadableStream<Uint8Array> | Uint8Array): ReadableStream<Uint8Array> {
  if (delta instanceof ReadableStream) return delta;
  checkBytes('delta', delta);
  return new ReadableStream({
    start(controller): void {
      controller.enqueue(delta);
      controller.close();
    },
  });
}
