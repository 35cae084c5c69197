import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { jsonPatch } from 'sdsp/json-patch';
import { memoryLog } from 'sdsp/relay';
import { repair } from 'sdsp/repair';
import { memoryStore, s3Store } from 'sdsp/storage';
import { websocket } from 'sdsp/websocket';
import { describe, expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../sdk/limits.ts';
import { checksumOf } from '../../sdk/object/checksum.ts';
import { planRepair } from '../../sdk/repair/plan.ts';
import { runningChecksum } from '../../sdk/repair/running-checksum.ts';
import { signatureOf } from '../../sdk/repair/signing.ts';
import { restoreCopy, saveCopy } from '../../sdk/subscriber/saved.ts';
import { closing, publisher, QUICK, startRelay, until, version, watch } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';
import { seeded } from '../support/random.ts';
import { startS3 } from '../support/s3.ts';
import { edited, keysOf, same, serve, tap } from './support.ts';

const OLD = seeded(1).bytes(1_000_000);
const NEW = edited(OLD, 9);

describe('through a relay', () => {
  async function savedAtFirst(options, first = OLD, publishing = {}) {
    const relay = await startRelay({ storeAboveBytes: 1000, ...options });
    const source = publisher(relay.transport, publishing);
    await source.publish(first);
    const early = watch(relay.transport);
    await early.reaches(0);
    await early.close();
    const proxy = await startProxy(relay.url);
    const resume = (restore) => watch(websocket(proxy.url, QUICK), { restore, extensions: [repair()] });
    return { relay, source, proxy, resume, saved: early.save() };
  }

  const trimming = () => ({ log: memoryLog({ retention: { maxFrames: 2 } }), store: memoryStore() });

  test('a subscriber that returns after the log was trimmed fetches only what differs', async () => {
    const { source, proxy, resume, saved } = await savedAtFirst(trimming());
    let latest = OLD;
    for (let n = 1; n <= 8; n++) {
      latest = edited(latest, 1, n);
      await source.publish(latest);
    }
    const subscriber = resume(saved);
    await subscriber.reaches(8);
    expect(same(subscriber.value, latest)).toBe(true);
    expect(subscriber.seen).toMatchObject({ resets: ['expired'], errors: [] });
    expect(proxy.bytesDown + proxy.bytesUp).toBeLessThan(OLD.length * 0.06);
  });

  test('a JSON value is repaired too', async () => {
    const { source, resume, saved } = await savedAtFirst(trimming(), version(0, 9000), { format: jsonPatch });
    for (let n = 1; n <= 8; n++) await source.publish(version(n, 9000));
    const subscriber = resume(saved);
    await subscriber.reaches(8);
    expect(subscriber.value).toEqual(version(8, 9000));
    const [{ bytes, size }] = subscriber.seen.updates;
    expect(bytes).toBeLessThan(size * 0.04);
  });

  test('a copy that has drifted is repaired', async () => {
    const { source, proxy, resume, saved } = await savedAtFirst();
    const drifted = restoreCopy('c', saved, DEFAULT_LIMITS);
    drifted.bytes[500_000] ^= 1;
    await source.publish(NEW);
    const subscriber = resume(saveCopy('c', drifted));
    await subscriber.reaches(1);
    expect(same(subscriber.value, NEW)).toBe(true);
    expect(subscriber.seen.errors[0].code).toMatch(/checksum-mismatch|invalid-delta/);
    expect(proxy.bytesDown).toBeLessThan(OLD.length * 0.06);
  });

  test('an uploaded snapshot gets a signature, which expires with it', async () => {
    const store = memoryStore();
    const relay = await startRelay({ store, storeExpireMs: 1000 });
    const source = publisher(websocket(relay.url), { storage: { aboveBytes: 0 } });
    await source.snapshot(OLD);
    await source.snapshot(NEW);
    await until(async () => (await keysOf(store)).length === 2);
    const subscriber = watch(relay.transport, { extensions: [repair({ old: () => OLD })] });
    await subscriber.reaches(1);
    expect(same(subscriber.value, NEW)).toBe(true);
    expect(subscriber.seen.updates[0].bytes).toBeLessThan(OLD.length * 0.06);
  });
});

test('on a pipe with S3, the publisher signs and the subscriber asks for ranges', async () => {
  const s3 = closing(await startS3());
  const { transport } = tap();
  const subscriber = watch(transport, { allowedOrigins: [s3.options.url], extensions: [repair()] });
  const source = publisher(transport, { storage: { store: s3Store(s3.options), aboveBytes: 0 } });
  await source.snapshot(OLD);
  await source.snapshot(NEW);
  await subscriber.reaches(1);
  expect(same(subscriber.value, NEW)).toBe(true);
  expect(subscriber.seen.updates[1].bytes).toBeLessThan(OLD.length * 0.06);
});

describe('from a web server', () => {
  /** `twist` may answer a request in the server's place. */
  async function fetchWith(twist, { old = OLD, concurrency = undefined } = {}) {
    const store = memoryStore();
    const asked = { signatures: 0, ranges: 0, wholes: 0, mostAtOnce: 0 };
    let atOnce = 0;
    const url = await serve(async (request, response) => {
      const [, first, last] = /(\d+)-(\d+)/.exec(request.headers.range ?? '') ?? [];
      const kind = request.url.endsWith('.signature') ? 'signatures' : first ? 'ranges' : 'wholes';
      asked[kind]++;
      asked.mostAtOnce = Math.max(asked.mostAtOnce, ++atOnce);
      const { body } = await store.get(request.url.slice(1), first && { start: +first, end: +last + 1 });
      const bytes = Buffer.from(await new Response(body).arrayBuffer());
      await new Promise((done) => setTimeout(done, 10));
      atOnce--;
      if (!(await twist(kind, response, bytes, asked))) response.writeHead(first ? 206 : 200).end(bytes);
    });
    const { transport } = tap();
    const subscriber = watch(transport, {
      allowedOrigins: [url],
      extensions: [repair({ old: () => old, concurrency })],
    });
    const located = { ...store, locate: (key) => `${url}/${key}` };
    await publisher(transport, { storage: { store: located, aboveBytes: 0 } }).publish(NEW);
    return { subscriber, asked };
  }

  test('no more requests than `concurrency` are under way', async () => {
    const { subscriber, asked } = await fetchWith(() => false, { concurrency: 3 });
    await subscriber.reaches(0);
    expect(asked).toMatchObject({ signatures: 1, ranges: 9, wholes: 0 });
    expect(asked.mostAtOnce).toBeLessThanOrEqual(3);
  });

  const on = (wanted, answer) => (kind, response, bytes, asked) => kind === wanted && answer(response, bytes, asked);

  test.each([
    ['ranges are ignored', on('ranges', (response) => response.end(NEW)), { ranges: 1, wholes: 0 }],
    ['ranges are refused', on('ranges', (response) => response.writeHead(416).end()), { ranges: 1, wholes: 1 }],
    ['one range fails', on('ranges', (response, _, { ranges }) => ranges > 3 && response.destroy()), { wholes: 1 }],
    ['a range is short', on('ranges', (response) => response.writeHead(206).end('x')), { wholes: 1 }],
    ['a range is wrong', on('ranges', (response, bytes) => response.writeHead(206).end(bytes.fill(0))), { wholes: 1 }],
    ['the signature is gone', on('signatures', (response) => response.writeHead(404).end()), { ranges: 0, wholes: 1 }],
    ['the signature is a web page', on('signatures', (response) => response.end('<html>')), { ranges: 0, wholes: 1 }],
    [
      'the signature is of another object',
      on('signatures', async (response) => response.end(await signatureOf(OLD))),
      { ranges: 0, wholes: 1 },
    ],
  ])('the object arrives whole when %s', async (_case, twist, expected) => {
    const { subscriber, asked } = await fetchWith(twist);
    await subscriber.reaches(0);
    expect(same(subscriber.value, NEW)).toBe(true);
    expect(asked).toMatchObject(expected);
    expect(subscriber.seen.errors).toEqual([]);
  });

  test('an unrelated copy leads to one full fetch', async () => {
    const { subscriber, asked } = await fetchWith(() => false, { old: seeded(2).bytes(100_000) });
    await subscriber.reaches(0);
    expect(asked).toMatchObject({ ranges: 0, wholes: 1 });
  });

  test('closing during a repair starts no full fetch', async () => {
    const held = [];
    const { subscriber, asked } = await fetchWith(on('ranges', (response) => held.push(response)));
    await until(() => held.length);
    await subscriber.close();
    await until(() => held[0].destroyed);
    await new Promise((done) => setTimeout(done, 100));
    expect(asked.wholes).toBe(0);
  });

  test('closing while the old copy is being read starts no request', async () => {
    let finishReading;
    const old = new Promise((resolve) => {
      finishReading = resolve;
    });
    const { subscriber, asked } = await fetchWith(() => false, { old });
    await new Promise((done) => setTimeout(done, 50));
    await subscriber.close();
    finishReading(OLD);
    await new Promise((done) => setTimeout(done, 200));
    expect(asked).toMatchObject({ signatures: 0, ranges: 0, wholes: 0 });
  });
});

test('a plan covers the object, keeps found chunks in place, and bounds its requests', () => {
  const check = (seed, chunkCount, share) => {
    const random = seeded(seed);
    const size = chunkCount * 128 - random.int(128);
    const locations = Float64Array.from({ length: chunkCount }, (_, at) => (random.chance(share) ? -1 : at * 128 + 7));
    const { pieces } = planRepair({ chunkSize: 128, size }, locations);
    expect(pieces.map(({ start }) => start)).toEqual([0, ...pieces.slice(0, -1).map(({ end }) => end)]);
    expect(pieces.at(-1).end).toBe(size);
    const copies = pieces.filter(({ oldOffset }) => oldOffset !== undefined);
    for (const { start, end, oldOffset } of copies) {
      expect([oldOffset, locations.subarray(start / 128, Math.ceil(end / 128)).includes(-1)]).toEqual([
        start + 7,
        false,
      ]);
    }
    expect(pieces.length - copies.length).toBeLessThanOrEqual(64 + size / 131_072);
  };
  const inputs = [fc.nat(), fc.integer({ min: 1, max: 5000 }), fc.constantFrom(0, 0.01, 0.1, 0.9, 1)];
  fc.assert(fc.property(...inputs, check), { seed: 1, numRuns: 50 });
});

test.each(['crc32', 'sha256'])('a running %s equals that of the whole', async (algorithm) => {
  const running = runningChecksum(algorithm, createHash);
  const cuts = [0, 0, 1, 8, 4103, 600_000, OLD.length];
  for (const [at, cut] of cuts.slice(1).entries()) running.update(OLD.subarray(cuts[at], cut));
  expect(running.finish()).toBe(await checksumOf(OLD, algorithm, 'bytes'));
});

test('a concurrency below 1 is refused', () => {
  expect(() => repair({ concurrency: 0 })).toThrow(/concurrency/);
});
