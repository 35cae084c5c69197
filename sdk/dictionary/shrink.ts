import { encodeHead } from '../frames/binary.ts';
import type { Frame } from '../frames/frame.ts';
import { pack } from '../object/pack.ts';
import { DEFLATED_CODING, type DictionaryName, naming, PLAIN_CODING } from './coding.ts';

function weigh(frame: Frame): number {
  return encodeHead(frame).length + frame.payload.length;
}

/** A whole frame as `delta`, which leads from the dictionary to its object. Undefined unless that is smaller. */
export async function shrink(
  plain: Frame,
  delta: Uint8Array,
  name: DictionaryName,
  compress?: boolean,
): Promise<Frame | undefined> {
  const { payload, encoding } = await pack(delta, compress);
  const frame = naming({ ...plain, payload, encoding: encoding ? DEFLATED_CODING : PLAIN_CODING }, name);
  return weigh(frame) < weigh(plain) ? frame : undefined;
}
