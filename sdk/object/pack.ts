import { deflate } from '#platform';
import { DEFLATE } from '../frames/binary.ts';
import type { Frame } from '../frames/frame.ts';
import { bytesOf, type Copy } from './copy.ts';

/** Below this, deflate seldom wins back its own tables, and always costs time. */
const MIN_DEFLATE_BYTES = 160;

export type Packed = Pick<Frame, 'payload' | 'encoding'>;

/** The payload deflated, if that is smaller. */
export async function pack(payload: Uint8Array, compress = true): Promise<Packed> {
  if (!compress || payload.length < MIN_DEFLATE_BYTES) return { payload };
  const deflated = await deflate(payload);
  return deflated.length < payload.length ? { payload: deflated, encoding: DEFLATE } : { payload };
}

/** A frame that holds all of `copy`, at the serial and epoch version that it has. */
export async function wholeFrame(copy: Copy, compress = true): Promise<Frame> {
  const { objectId, serial, epochVersion, checksum, type, meta } = copy;
  return { objectId, serial, epochVersion, checksum, type, meta, ...(await pack(bytesOf(copy), compress)) };
}
