import { randomUUID } from 'node:crypto';
import { diff } from 'sdsp/octodiff';
import { expect, test } from 'vitest';
import { parseSignature } from '../../sdk/formats/octodiff/signature.ts';
import { encodeFrames } from '../../sdk/frames/binary.ts';
import { checksumOf } from '../../sdk/object/checksum.ts';
import { startRelay } from '../support/harness.ts';
import { seeded } from '../support/random.ts';
import { edited, same } from './support.ts';

const OLD = seeded(1).bytes(1_200_000);
const NEW = edited(OLD, 6);

async function smallRelay() {
  const { url } = await startRelay({ limits: { maxObjectBytes: 10_000, maxStoredBytes: 2_000_000 } });
  const post = async (path, body) => (await fetch(`${url}/${path}`, { method: 'POST', body })).json();
  const bytesAt = async (path) => new Uint8Array(await (await fetch(`${url}/${path}`)).arrayBuffer());
  return { url, post, bytesAt, stored: await post('channels/c/objects', OLD) };
}

test('a delta makes a new stored object, with its signature', async () => {
  const { post, bytesAt, stored } = await smallRelay();
  const made = await post(`${stored.location}&size=${NEW.length}&chunk-size=4096`, await diff(OLD, NEW));
  expect(same(await bytesAt(made.location), NEW)).toBe(true);
  expect(parseSignature(await bytesAt(made.signature))).toMatchObject({ size: NEW.length, chunkSize: 4096 });
});

test('a bad delta or parameter is refused', async () => {
  const { post, stored } = await smallRelay();
  const delta = await diff(OLD, NEW);
  const size = `&size=${NEW.length}`;
  const codeOf = async (query, body = delta, location = stored.location) =>
    (await post(location + query, body)).error?.code;
  expect(await codeOf('')).toBe('invalid-argument');
  expect(await codeOf('&size=-1')).toBe('invalid-argument');
  expect(await codeOf('&size=5')).toBe('invalid-argument');
  expect(await codeOf('&size=3000000')).toBe('limit-exceeded');
  expect(await codeOf(`${size}&chunk-size=0`)).toBe('invalid-argument');
  expect(await codeOf(size, 'no delta')).toBe('invalid-delta');
  expect(await codeOf(size, await diff(NEW.subarray(0, 500_000), NEW))).toBe('checksum-mismatch');
  expect(await codeOf(size, delta, stored.location.replace('channel=c', 'channel=d'))).toBe('not-found');
});

test.each(['crc32', 'sha256'])(
  'an object beyond memory is verified by its %s, and GET streams it',
  async (algorithm) => {
    const { url, post, bytesAt, stored } = await smallRelay();
    const head = { objectId: randomUUID(), serial: 0, epochVersion: 0, payload: new Uint8Array(0) };
    const snapshot = { ...head, type: 'video/mp4', location: stored.location };
    const send = async (frame) => (await post('channels/c/frames', encodeFrames([frame]))).error?.code;
    const checksum = await checksumOf(OLD, algorithm, 'bytes');
    expect(await send({ ...snapshot, checksum: await checksumOf(NEW, algorithm, 'bytes') })).toBe('checksum-mismatch');
    expect(await send({ ...snapshot, checksum: checksum.replace('bytes', 'jcs') })).toBe('limit-exceeded');
    expect(await send({ ...snapshot, checksum })).toBeUndefined();
    expect(same(await bytesAt('channels/c'), OLD)).toBe(true);
    expect(await send({ ...head, serial: 1, epochVersion: 1, checksum, frozen: true })).toBeUndefined();
    const { headers } = await fetch(`${url}/channels/c`, { method: 'HEAD' });
    expect([headers.get('content-type'), headers.get('content-length')]).toEqual(['video/mp4', String(OLD.length)]);
  },
);
