import { EMPTY } from '../../bytes.ts';
import { SdspError } from '../../errors.ts';
import type { ObjectLimit } from '../shared/output.ts';
import { ByteReader, type ByteSource } from '../shared/reader.ts';
import { FROM_SOURCE, FROM_TARGET, instructionsOf } from './instructions.ts';
import { SourceView } from './source-view.ts';
import { readVersion, readWindows, type Window } from './window.ts';

function applyWindow(window: Window, source: Uint8Array): Uint8Array {
  const target = new Uint8Array(window.targetLength);
  let made = 0;
  for (const { from, offset, length } of instructionsOf(window)) {
    const end = made + length;
    if (from === FROM_TARGET) {
      // A copy that runs into its own output repeats it, so each pass can take twice as much.
      for (let at = made; at < end; at += at - offset)
        target.copyWithin(at, offset, offset + Math.min(at - offset, end - at));
    } else {
      target.set((from === FROM_SOURCE ? source : window.data).subarray(offset, offset + length), made);
    }
    made = end;
  }
  return target;
}

/** The target, a window at a time. `limits` applies to each window. */
export async function* decodeWindows(
  base: ByteSource,
  delta: ByteSource,
  limits: ObjectLimit,
): AsyncGenerator<Uint8Array> {
  const baseReader = new ByteReader(base);
  const deltaReader = new ByteReader(delta);
  try {
    const view = new SourceView(baseReader);
    for await (const window of readWindows(deltaReader, await readVersion(deltaReader), limits)) {
      const { sourceOffset, sourceLength } = window;
      const source = sourceLength > 0 ? await view.slide(sourceOffset, sourceLength) : EMPTY;
      if (source.length < sourceLength) {
        const problem = `needs ${sourceOffset + sourceLength} bytes of a base that has ${baseReader.position}`;
        throw new SdspError('invalid-delta', `The svndiff delta ${problem}; use the base that it was made from`);
      }
      const target = applyWindow(window, source);
      if (target.length > 0) yield target;
    }
  } finally {
    await Promise.all([baseReader.close(), deltaReader.close()]);
  }
}
