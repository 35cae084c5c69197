import type { DeltaStep } from '../format.ts';
import { entriesOf, readContainer } from './container.ts';
import { loadLibbzip2 } from './libbzip2.ts';

/** Only the control stream is opened, so this can be well above the usual limit. */
const LIMITS = { maxObjectBytes: 268_435_456 };

export async function* explain(delta: Uint8Array): AsyncGenerator<DeltaStep> {
  const container = readContainer(await loadLibbzip2(), delta, LIMITS);
  yield { operation: 'header', detail: `BSDIFF40, for a target of ${container.targetSize} bytes` };
  let baseAt = 0;
  for (const { add, insert, seek } of entriesOf(container)) {
    if (add > 0) yield { operation: 'add', detail: `${add} bytes of differences to base offset ${baseAt}` };
    if (insert > 0) yield { operation: 'insert', detail: `${insert} bytes` };
    baseAt += add + seek;
  }
}
