import { Subscriber } from 'sdsp';
import { createToken, memoryLog } from 'sdsp/relay';
import { memoryStore, s3Store } from 'sdsp/storage';
import { websocket } from 'sdsp/websocket';
import { describe, expect, test } from 'vitest';
import { encodeFrames } from '../../sdk/frames/binary.ts';
import { keysOf, serve, tap } from '../large/support.ts';
import { closing, NETWORK, publisher, QUICK, startRelay, until, version, watch } from '../support/harness.ts';
import { startS3 } from '../support/s3.ts';

async function webServer(handler) {
  const requests = [];
  const url = await serve((request, response) => {
    requests.push(request);
    handler(request, response);
  });
  return { url, requests };
}

const DIALS = {
  ...Object.fromEntries(Object.entries(NETWORK).map(([name, dial]) => [name, (relay) => dial(relay.url, QUICK)])),
  local: (relay) => relay.transport,
};

describe.each(Object.entries(DIALS))('the relay as a store, over %s', (_name, dial) => {
  test('a snapshot above the threshold goes by location, and deltas follow it', async () => {
    const store = memoryStore();
    const relay = await startRelay({ store });
    const channel = 'a b/../é+&';
    const subscriber = watch(dial(relay), { channel });
    await subscriber.live();
    const source = publisher(dial(relay), { channel, storage: { aboveBytes: 100 } });
    await Promise.all([0, 1, 2].map((n) => source.publish(version(n))));
    await subscriber.reaches(2);
    expect(subscriber.seen.values).toEqual([0, 1, 2].map((n) => version(n)));
    expect(await keysOf(store)).toHaveLength(1);
    expect(await publisher(dial(relay), { channel }).publish(version(3))).toMatchObject({ kind: 'delta' });
  });

  test('a large checkpoint goes by location, stored once for all who join', async () => {
    const store = memoryStore();
    const relay = await startRelay({ store, storeAboveBytes: 100 });
    const source = publisher(dial(relay));
    await Promise.all([0, 1].map((n) => source.publish(version(n))));
    const subscribers = [watch(dial(relay)), watch(dial(relay))];
    await Promise.all(subscribers.map((subscriber) => subscriber.reaches(1)));
    expect(subscribers.map(({ value }) => value)).toEqual([version(1), version(1)]);
    expect(await keysOf(store)).toHaveLength(1);
  });
});

test('stored objects expire, except the one that the head depends on', async () => {
  const store = memoryStore();
  const relay = await startRelay({ store, storeExpireMs: 200 });
  const source = publisher(relay.transport, { storage: { aboveBytes: 0 } });
  for (const n of [0, 1, 2]) await source.snapshot(version(n));
  await store.put('canary/x', new Uint8Array(1), 1);
  await until(async () => (await keysOf(store)).length === 2);
  const subscriber = watch(websocket(relay.url));
  await subscriber.live();
  expect(subscriber.value).toEqual(version(2));
  await source.close();
  await relay.deleteChannel('c');
  await until(async () => (await keysOf(store)).join() === 'canary/x');
});

test('the store serves ranges, and compresses a whole download', async () => {
  const { url } = await startRelay();
  const body = JSON.stringify(version(0));
  const { location } = await (await fetch(`${url}/channels/c/objects`, { method: 'POST', body })).json();
  const get = (headers) => fetch(`${url}/${location}`, { headers });
  const whole = await get({});
  expect([whole.headers.get('content-encoding'), await whole.text()]).toEqual(['gzip', body]);
  const part = await get({ range: 'bytes=2-5' });
  expect([part.status, part.headers.get('content-range'), await part.text()]).toEqual([
    206,
    `bytes 2-5/${body.length}`,
    body.slice(2, 6),
  ]);
  expect((await get({ range: 'bytes=99999-' })).status).toBe(416);
  expect((await fetch(`${url}/${location.replace('channel=c', 'channel=d')}`)).status).toBe(404);
});

test('a relay without a store says so', async () => {
  const relay = await startRelay({ log: memoryLog() });
  const source = publisher(websocket(relay.url), { storage: { aboveBytes: 0 } });
  await expect(source.publish(version(0))).rejects.toMatchObject({ code: 'unsupported-feature' });
});

test('on a pipe with S3, a late joiner needs no snapshot, and old objects go', async () => {
  const s3 = closing(await startS3());
  const store = s3Store(s3.options);
  const { transport, frames } = tap();
  const source = publisher(transport, { storage: { store, aboveBytes: 100, deltas: true, expireMs: 1500 } });
  await source.publish(version(0));
  const subscriber = watch(transport, { allowedOrigins: [s3.options.url] });
  await source.publish(version(1));
  await subscriber.reaches(1);
  expect(subscriber.value).toEqual(version(1));
  expect(frames.map(({ payload }) => payload.length > 0)).toEqual([false, true]);

  const [snapshotKey, deltaKey] = frames.map(({ location }) =>
    new URL(location).pathname.split('/').slice(-2).join('/'),
  );
  let n = 2;
  await until(
    async () =>
      (await source.publish(version(n++))) &&
      new Promise((done) => setTimeout(done, 100)).then(async () => !(await keysOf(store)).includes(deltaKey)),
  );
  expect(await keysOf(store)).toContain(snapshotKey);
});

describe('a location that the application gives', () => {
  async function lateJoiner(handler, options) {
    const { transport, frames } = tap();
    const server = await webServer((request, response) => handler(request, response, frames));
    const source = publisher(transport);
    await source.publish(version(0));
    const subscriber = watch(transport, { allowedOrigins: [server.url], ...options });
    await source.publish(version(1), { location: `${server.url}/object` });
    return { server, source, subscriber };
  }

  test('may hold frames, and later frames wait for it', async () => {
    let answer = () => {};
    const { source, subscriber, server } = await lateJoiner((_request, response, frames) => {
      answer = () => response.writeHead(200, { 'content-type': 'application/x-sdsp-frames' }).end(encodeFrames(frames));
    });
    await until(() => server.requests.length);
    await source.publish(version(2));
    answer();
    await subscriber.reaches(2);
    expect(subscriber.seen.values).toEqual([version(1), version(2)]);
  });

  test.each([
    ['holds another object', (_request, response) => response.end(JSON.stringify(version(7))), {}, 'checksum-mismatch'],
    ['is gone', (_request, response) => response.writeHead(404).end(), {}, 'unavailable'],
    [
      'redirects for ever',
      (_request, response) => response.writeHead(302, { location: '/again' }).end(),
      {},
      'unavailable',
    ],
    [
      'is too large',
      (_request, response) => response.end('x'.repeat(9000)),
      { limits: { maxObjectBytes: 5000 } },
      'limit-exceeded',
    ],
  ])('gives no value when it %s', async (_case, handler, options, code) => {
    const { source, subscriber } = await lateJoiner(handler, options);
    await until(() => subscriber.seen.errors.length);
    expect(subscriber.seen).toMatchObject({ values: [], errors: [{ code }] });
    await source.snapshot();
    await subscriber.reaches(2);
  });

  test('is not fetched from an origin that is not allowed, directly or by a redirect', async () => {
    const other = await webServer((_request, response) => response.end(JSON.stringify(version(1))));
    const redirected = await lateJoiner((_request, response) => response.writeHead(307, { location: other.url }).end());
    const direct = await lateJoiner((_request, response) => response.end(), { allowedOrigins: [] });
    for (const { subscriber } of [redirected, direct]) {
      await until(() => subscriber.seen.errors.length);
      expect(subscriber.seen.errors[0].code).toBe('location-forbidden');
    }
    expect([other.requests.length, direct.server.requests.length]).toEqual([0, 0]);
  });
});

test("the relay's token goes to the relay's store and to no other origin", async () => {
  const secret = 's'.repeat(32);
  const relay = await startRelay({ jwt: { secret } });
  const transport = websocket(relay.url, { token: await createToken({ secret, publish: ['*'], subscribe: ['*'] }) });
  const server = await webServer((_request, response) => response.end('elsewhere'));
  await publisher(transport, { channel: 'own', storage: { aboveBytes: 0 } }).publish('here');
  const store = { ...memoryStore(), locate: () => server.url };
  await publisher(transport, { channel: 'other', storage: { store, aboveBytes: 0 } }).publish('elsewhere');
  const subscribers = ['own', 'other'].map((channel) =>
    closing(new Subscriber({ transport, channel, allowedOrigins: [server.url] })),
  );
  await until(() => subscribers.every(({ value }) => value));
  expect(subscribers.map(({ value }) => value)).toEqual(['here', 'elsewhere']);
  expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
});
