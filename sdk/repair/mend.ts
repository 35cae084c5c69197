import { deflate } from '#platform';
import { SdspError } from '../errors.ts';
import type { RandomAccess } from '../formats/format.ts';
import { ChunkIndex } from '../formats/octodiff/chunk-index.ts';
import { locateChunks } from '../formats/octodiff/scan.ts';
import { parseSignature } from '../formats/octodiff/signature.ts';
import { asRandomAccess } from '../formats/shared/reader.ts';
import type { Frame } from '../frames/frame.ts';
import { basisOf, checksumOf, coveredBytes } from '../object/checksum.ts';
import type { Sources } from '../object/sources.ts';
import type { ByteRange } from '../store.ts';
import { assemble, rangeHeader } from './assemble.ts';
import { extraOf, SIGNATURE_HEADER } from './headers.ts';
import { type Plan, planRepair } from './plan.ts';
import { algorithmOf } from './running-checksum.ts';

/** A smaller copy cannot win back the request for a signature. */
const MIN_OLD_BYTES = 2048;
const SAMPLE_BYTES = 16_384;

type OldCopy = () => Uint8Array | undefined | Promise<Uint8Array | undefined>;
type RangeRequest = (range: ByteRange) => Promise<[Uint8Array, Response]>;

/** What a full fetch would cost. A relay, whose locations are relative, compresses that but not a range. */
async function fullCost(location: string, size: number, old: Uint8Array): Promise<number> {
  if (/^https?:/i.test(location)) return size;
  const sample = old.subarray(old.length >> 1).subarray(0, SAMPLE_BYTES);
  return size * Math.min((await deflate(sample)).length / sample.length, 1);
}

async function carryOut(plan: Plan, old: Uint8Array, request: RangeRequest, concurrency: number): Promise<Uint8Array> {
  const object = new Uint8Array(plan.pieces.at(-1)?.end ?? 0);
  let whole: Uint8Array | undefined;
  const fetch = async (range: ByteRange): Promise<Uint8Array> => {
    const [bytes, { status }] = await request(range);
    if (status === 206 && bytes.length === range.end - range.start) return bytes;
    // A server that knows no ranges has just sent all of it.
    if (status === 200) whole = bytes;
    throw new SdspError('unavailable', 'The range is not served');
  };
  const readOld = (offset: number, length: number): Uint8Array => old.subarray(offset, offset + length);
  try {
    let at = 0;
    for await (const part of assemble(plan.pieces, { concurrency, fetch, readOld })) {
      object.set(part, at);
      at += part.length;
    }
    return object;
  } catch (error) {
    if (whole) return whole;
    throw error;
  }
}

async function isIntact(bytes: Uint8Array, { type = '', checksum }: Frame, { limits }: Sources): Promise<boolean> {
  const basis = basisOf(checksum);
  return checksum === (await checksumOf(coveredBytes({ type, bytes }, basis, limits), algorithmOf(checksum), basis));
}

/** The object of a located frame, made from an old copy and ranges. Undefined where a full fetch must do. */
export async function mend(
  frame: Frame,
  oldCopy: OldCopy,
  sources: Sources,
  concurrency: number,
): Promise<Uint8Array | undefined> {
  const { location } = frame;
  const signatureLocation = extraOf(frame, SIGNATURE_HEADER);
  if (!location || !signatureLocation || frame.payload.length) return undefined;
  sources.requests ??= new AbortController();
  const { signal } = sources.requests;
  let failure: Error | undefined;
  const download: Sources['download'] = async (...request) => {
    signal.throwIfAborted();
    return sources.download(...request).catch((error) => {
      failure ??= error;
      throw error;
    });
  };
  const attempt = async (): Promise<Uint8Array | undefined> => {
    const old = await oldCopy();
    if (!old || old.length < MIN_OLD_BYTES) return undefined;
    const signature = parseSignature((await download(signatureLocation))[0]);
    if (signature.size > sources.limits.maxObjectBytes) return undefined;
    const locations = await locateChunks(asRandomAccess(old) as RandomAccess, new ChunkIndex(signature));
    const plan = planRepair(signature, locations);
    if (plan.fetchBytes >= (await fullCost(location, signature.size, old))) return undefined;
    const object = await carryOut(plan, old, (range) => download(location, rangeHeader(range)), concurrency);
    return (await isIntact(object, frame, sources)) ? object : undefined;
  };
  const object = await attempt().catch(() => undefined);
  // One failed request aborts the others, so only the first says whether the subscriber has given up on the frame.
  const givenUp = failure ? (failure.cause as Error | undefined)?.name === 'AbortError' : signal.aborted;
  if (givenUp) throw failure ?? signal.reason;
  return object;
}
