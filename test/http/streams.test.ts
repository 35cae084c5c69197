import { Subscriber } from 'sdsp';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { call, metric, openStream } from '../relay/support.ts';
import { NETWORK, publisher, QUICK, range, startRelay, until, version, watch } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';
import { seeded } from '../support/random.ts';

async function withHistory(count, options) {
  const relay = await startRelay(options);
  const source = publisher(relay.transport);
  for (const n of range(0, count)) await source.publish(version(n));
  return { relay, source, url: `${relay.url}/channels/c/stream` };
}

const serialsIn = ({ text }) => [...text.matchAll(/X-Object-Serial\W+(\d+)/g)].map(([, serial]) => Number(serial));

describe.each(['text/event-stream', 'multipart/mixed'])('one channel as %s', (accept) => {
  test.each([
    ['', {}, [4]],
    ['', { 'x-restart-from': 'version=2' }, [3, 4]],
    ['', { 'x-restart-from': 'version=-1' }, [0, 1, 2, 3, 4]],
    ['?restart-from=version%3D1', {}, [2, 3, 4]],
    ['?restart-from=version%3D0', { 'x-restart-from': 'version=1', 'last-event-id': 'version=3' }, [4]],
  ])('%j with %j delivers %j, and ends after a freeze', async (query, headers, serials) => {
    const { source, url } = await withHistory(5);
    const stream = await openStream(url + query, { headers: { accept, ...headers } });
    expect(stream.headers).toMatchObject({ 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no' });
    expect(stream.headers['content-type'].split(';')[0]).toBe(accept);
    await until(() => serialsIn(stream).includes(4));
    await source.freeze();
    await stream.ended;
    expect(serialsIn(stream)).toEqual([...serials, 5]);
    expect(stream.text).not.toMatch(/reset/i);
    expect((await call(url, { headers: { accept, 'x-restart-from': 'version=5' } })).status).toBe(204);
  });

  test('a point ahead of the head gets a reset, and then the object', async () => {
    const { url } = await withHistory(3);
    const stream = await openStream(url, { headers: { accept, 'x-restart-from': 'version=999' } });
    await stream.shows(/"reason":"ahead"[\s\S]*X-Object-Type|X-Object-Type[\s\S]*X-Reset: ahead/);
    expect(serialsIn(stream)).toEqual([2]);
  });
});

test("heartbeats leave an EventSource's recovery point alone", async () => {
  const { source, url } = await withHistory(4, { heartbeatMs: 20 });
  const first = await openStream(url);
  await first.shows(/X-Object-Serial[\s\S]*heartbeat/);
  const ids = first.text.match(/(?<=^id:).*/gm);
  expect(ids).toHaveLength(1);
  await source.publish(version(4));
  const second = await openStream(url, { headers: { 'last-event-id': ids[0].trim() } });
  await second.shows('X-Delta-Format');
  expect(serialsIn(second)).toEqual([4]);
});

describe.each(Object.entries(NETWORK))('%s', (name, dial) => {
  test('serial 3, a heartbeat and a lost link are followed by 4 alone', async () => {
    const { relay, source } = await withHistory(4, { heartbeatMs: 100 });
    const proxy = await startProxy(relay.url);
    const subscriber = watch(dial(proxy.url, QUICK));
    await subscriber.reaches(3);
    const before = proxy.bytesDown;
    await until(() => proxy.bytesDown > before);
    proxy.cut();
    await source.publish(version(4));
    await subscriber.reaches(4);
    expect(subscriber.seen).toMatchObject({ updates: [{ serial: 3 }, { serial: 4, kind: 'delta' }], resets: [] });
  });

  test('seven subscriptions, made one after another, share one connection', async () => {
    const relay = await startRelay();
    const transport = dial(relay.url);
    const subscribers = [];
    for (const channel of 'abcdefg') {
      subscribers.push(watch(transport, { channel }));
      await publisher(relay.transport, { channel }).publish(channel);
      await subscribers.at(-1).reaches(0);
    }
    await until(async () => (await metric(relay, `sdsp_connections{binding="${name}"}`)) === 1);
    for (const { channel } of subscribers) await publisher(relay.transport, { channel }).publish('next');
    await Promise.all(subscribers.map((subscriber) => subscriber.reaches(1)));
    for (const { seen, channel } of subscribers) expect(seen.values).toEqual([channel, 'next']);
  });

  /** A slow link, on which other channels come and go faster than a round trip. */
  async function churning(relay) {
    const proxy = await startProxy(relay.url);
    proxy.latencyMs = 40;
    const transport = dial(proxy.url);
    let passing = watch(transport, { channel: 'passing' });
    const timer = setInterval(() => {
      passing.close();
      passing = new Subscriber({ transport, channel: 'passing' });
    }, 15);
    onTestFinished(() => {
      clearInterval(timer);
      passing.close();
    });
    return transport;
  }

  test('channels that come and go hold up neither a subscriber nor a publisher', async () => {
    const transport = await churning(await startRelay());
    const subscriber = watch(transport);
    await subscriber.live();
    const source = publisher(transport);
    for (const n of range(0, 5)) await source.publish(version(n));
    await subscriber.reaches(4);
    expect(subscriber.seen).toMatchObject({ serials: range(0, 5), errors: [], resets: [] });
  });

  test('nor do they cut off the fetch of a stored object', async () => {
    const relay = await startRelay({ storeAboveBytes: 1000 });
    const bytes = seeded(1).bytes(200_000);
    await publisher(relay.transport).publish(bytes);
    const subscriber = watch(await churning(relay));
    await subscriber.reaches(0);
    expect([Buffer.compare(subscriber.value, bytes), subscriber.seen.errors]).toEqual([0, []]);
  });

  test('a channel that is slow to be let in holds up no other, and is not started over', async () => {
    const waiting = [];
    const authorize = ({ channel }) => channel !== 'slow' || new Promise((admit) => waiting.push(admit));
    const relay = await startRelay({ authorize });
    const transport = dial(relay.url);
    const slow = watch(transport, { channel: 'slow' });
    await until(() => waiting.length);
    for (const channel of 'ab') await watch(transport, { channel }).live();
    expect([waiting.length, slow.status]).toEqual([1, 'connecting']);
    waiting.push = (admit) => admit(true);
    waiting[0](true);
    await slow.live();
    await until(async () => (await metric(relay, `sdsp_connections{binding="${name}"}`)) === 1);
  });

  test('a channel that has left is soon dropped by the relay', async () => {
    const relay = await startRelay();
    const transport = dial(relay.url);
    const [staying, leaving] = ['a', 'b'].map((channel) => watch(transport, { channel }));
    await Promise.all([staying.live(), leaving.live()]);
    await leaving.close();
    await until(async () => (await metric(relay, 'sdsp_attachments')) === 1);
    await publisher(relay.transport, { channel: 'a' }).publish('x');
    await staying.reaches(0);
    expect(staying.value).toBe('x');
  });

  test("a healthy connection stays up while a background tab's timers fire once a minute", async () => {
    const { relay, source } = await withHistory(1);
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'Date'] });
    onTestFinished(() => void vi.useRealTimers());
    const subscriber = watch(dial(relay.url));
    await new Promise((resolve) => subscriber.once('update', resolve));
    for (const n of range(1, 8)) {
      vi.setSystemTime(Date.now() + 60_000);
      vi.advanceTimersToNextTimer();
      await Promise.all([source.publish(version(n)), new Promise((resolve) => subscriber.once('update', resolve))]);
    }
    expect(subscriber.seen.statuses).not.toContain('reconnecting');
  });
});
