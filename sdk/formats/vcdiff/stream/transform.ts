import { checkBytes } from '../../shared/check.ts';

type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

export interface Codec {
  push(chunk: Uint8Array): Chunks;
  finish(): Chunks;
}

/**
 * A plain TransformStream queues all that one chunk gives, and a kilobyte of delta can give gigabytes.
 * This one waits for the reader after each output.
 */
export function toTransformStream(codec: Codec): TransformStream<Uint8Array, Uint8Array> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const output = writable.getWriter();

  async function forward(produce: () => Chunks): Promise<void> {
    try {
      for await (const chunk of produce()) await output.write(chunk);
    } catch (error) {
      await output.abort(error);
      throw error;
    }
  }

  return {
    readable,
    writable: new WritableStream({
      start(controller): void {
        output.closed.catch((reason) => controller.error(reason));
      },
      write: (chunk) =>
        forward(() => {
          checkBytes('chunk', chunk);
          return codec.push(chunk);
        }),
      async close(): Promise<void> {
        await forward(() => codec.finish());
        await output.close();
      },
      abort: (reason) => output.abort(reason),
    }),
  };
}
