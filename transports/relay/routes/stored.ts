import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGzip, deflateRawSync } from 'node:zlib';
import { SdspError } from '../../../sdk/errors.ts';
import type { ByteRange } from '../../../sdk/store.ts';
import { readAll } from '../../../sdk/streams.ts';
import type { RelayStorage } from '../storage.ts';
import { bodyStream, type Exchange, permit } from './exchange.ts';
import { sendError, sendJson } from './respond.ts';

const SAMPLE_BYTES = 16_384;

export function storageOf({ storage }: Pick<Exchange['relay'], 'storage'>): RelayStorage {
  if (storage) return storage;
  throw new SdspError('unsupported-feature', 'This relay has no object store; give it the store option');
}

/** `POST /channels/NAME/objects` */
export async function postStored(exchange: Exchange): Promise<void> {
  const { relay, request, response, channel } = exchange;
  await permit(exchange, 'publish');
  const storage = storageOf(relay);
  const size = request.headers['content-length'];
  if (size === undefined) throw new SdspError('invalid-argument', 'An object to store needs a Content-Length');
  sendJson(response, 201, { location: await storage.put(channel, bodyStream(exchange), Number(size)) });
}

/** One range from a first byte. Any other Range header is ignored, as RFC 9110 allows. */
export function rangeOf(header: string | null | undefined): ByteRange | undefined {
  const [, first, last] = /^bytes=(\d{1,15})-(\d{0,15})$/.exec(header ?? '') ?? [];
  const range = { start: Number(first), end: last ? Number(last) + 1 : Number.MAX_SAFE_INTEGER };
  return range.end > range.start ? range : undefined;
}

/** A store keeps exact bytes so that ranges work, which must not cost a whole download its compression. */
async function shouldCompress({ relay, request, channel }: Exchange, id: string): Promise<boolean> {
  if (request.method !== 'GET' || !/\bgzip\b(?!;\s*q=0(\.0*)?(,|$))/.test(String(request.headers['accept-encoding'])))
    return false;
  const { size, body } = await storageOf(relay).get(channel, id, { start: 0, end: SAMPLE_BYTES });
  const sample = await readAll(body, relay.limits);
  return size <= relay.limits.maxObjectBytes && deflateRawSync(sample).length < sample.length * 0.8;
}

/** `GET /channels/NAME/objects/ID` */
export async function getStored(exchange: Exchange): Promise<void> {
  const { relay, request, response, channel, part: id = '' } = exchange;
  await permit(exchange, 'subscribe');
  const range = rangeOf(request.headers.range);
  const compress = !range && (await shouldCompress(exchange, id));
  const { size, body } = await storageOf(relay).get(channel, id, range);
  if (range && range.start >= size) {
    await body.cancel();
    response.setHeader('content-range', `bytes */${size}`);
    return sendError(response, new SdspError('invalid-argument', `The object has only ${size} bytes`), undefined, 416);
  }
  const { start = 0, end = size } = range ?? {};
  const last = Math.min(end, size) - 1;
  response.writeHead(range ? 206 : 200, {
    'content-type': 'application/octet-stream',
    'accept-ranges': 'bytes',
    ...(compress ? { 'content-encoding': 'gzip' } : { 'content-length': last + 1 - start }),
    ...(range && { 'content-range': `bytes ${start}-${last}/${size}` }),
  });
  if (request.method === 'HEAD') {
    response.end();
    return body.cancel();
  }
  const source = Readable.fromWeb(body as Parameters<typeof Readable.fromWeb>[0]);
  // A client that goes away is no failure, and a store that fails shows as a response that is cut short.
  await (compress ? pipeline(source, createGzip({ level: 3 }), response) : pipeline(source, response)).catch(() => {});
}
