import type { DeltaStep } from '../format.ts';
import { objectLimit } from '../shared/output.ts';
import { ByteReader } from '../shared/reader.ts';
import { FROM_DATA, FROM_SOURCE, instructionsOf } from './instructions.ts';
import { readVersion, readWindows } from './window.ts';

/** Offsets count from the start of the base or the target, not of the window. */
export async function* explain(delta: Uint8Array): AsyncGenerator<DeltaStep> {
  const reader = new ByteReader(delta);
  const version = await readVersion(reader);
  yield { operation: 'header', detail: `svndiff version ${version}` };
  let targetOffset = 0;
  for await (const window of readWindows(reader, version, objectLimit())) {
    const { sourceOffset, sourceLength, targetLength } = window;
    const view = `${sourceLength} bytes at base offset ${sourceOffset}`;
    yield { operation: 'window', detail: `${targetLength} bytes, with a view of ${view}` };
    for (const { from, offset, length } of instructionsOf(window)) {
      const origin =
        from === FROM_SOURCE ? `base offset ${sourceOffset + offset}` : `target offset ${targetOffset + offset}`;
      if (from === FROM_DATA) yield { operation: 'data', detail: `${length} bytes` };
      else yield { operation: 'copy', detail: `${length} bytes from ${origin}` };
    }
    targetOffset += targetLength;
  }
}
