import { memoryLog } from 'sdsp/relay';
import { describe, expect, test } from 'vitest';
import { NETWORK, publisher, QUICK, range, startRelay, until, version, watch } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';

/** A log that several relays use in turn, as a durable one would be. */
function lasting(options) {
  const log = memoryLog(options);
  log.close = async () => {};
  return log;
}

/** Makes the log forget all after `serial`, as a store that fell back to an old replica does. */
async function fallBack(log, serial) {
  const records = await log.read('c', 0, serial + 1, Infinity);
  await log.delete('c');
  await log.append('c', { expected: undefined, records, restart: true, baseSerial: 0 });
}

describe.each(Object.entries(NETWORK))('%s', (_name, dial) => {
  async function setUp(options) {
    const relay = await startRelay(options);
    const proxy = await startProxy(relay.url);
    const subscriber = watch(dial(proxy.url, QUICK));
    await subscriber.live();
    return {
      relay,
      proxy,
      subscriber,
      source: publisher(dial(relay.url, QUICK)),
      async offline(work) {
        proxy.blocked = true;
        proxy.cut();
        await until(() => subscriber.status === 'reconnecting');
        await work();
        proxy.blocked = false;
      },
    };
  }

  async function publishAll(source, numbers) {
    for (const n of numbers) await source.publish(version(n));
  }

  test('a subscriber of an empty channel gets all that was published while its link was down', async () => {
    const { source, subscriber, offline } = await setUp();
    await offline(() => publishAll(source, range(0, 3)));
    await subscriber.reaches(2);
    expect(subscriber.seen.serials).toEqual([0, 1, 2]);
  });

  test('replay joins the live stream with no gap and no repeat', async () => {
    const log = memoryLog();
    const { source, subscriber, offline } = await setUp({ log });
    await publishAll(source, range(0, 3));
    await subscriber.reaches(2);
    const read = log.read.bind(log);
    let duringReplay = 0;
    await offline(async () => {
      // More than the relay keeps at hand, so that the replay reads the log.
      await Promise.all(range(3, 300).map((n) => source.publish(version(n))));
      log.read = async (...args) => {
        if (duringReplay < 2) await source.publish(version(300 + duringReplay++));
        return read(...args);
      };
    });
    await subscriber.reaches(301);
    expect(subscriber.seen.serials).toEqual(range(0, 302));
    expect(subscriber.seen.resets).toEqual([]);
  });

  test('a point that the log has dropped gets a reset and the object', async () => {
    const { source, subscriber, offline } = await setUp({ log: memoryLog({ retention: { maxFrames: 3 } }) });
    await publishAll(source, [0, 1]);
    await subscriber.reaches(1);
    await offline(() => publishAll(source, range(2, 20)));
    await subscriber.reaches(19);
    expect(subscriber.seen.resets).toEqual(['expired']);
    expect(subscriber.seen.updates.at(-1)).toMatchObject({ value: version(19), skipped: 17 });
  });

  test('after idling for longer than retention, one resumes and a newcomer gets the object', async () => {
    const log = memoryLog({ retention: { maxAgeMs: 1 } });
    const { relay, source, subscriber, offline } = await setUp({ log });
    await publishAll(source, range(0, 3));
    await new Promise((resolve) => setTimeout(resolve, 5));
    await source.publish(version(3));
    await subscriber.reaches(3);
    await offline(() => until(async () => (await log.state('c')).first === 3));
    await subscriber.live();
    const newcomer = watch(dial(relay.url));
    await newcomer.live();
    expect(newcomer.value).toEqual(version(3));
    await source.publish(version(4));
    await subscriber.reaches(4);
    expect(subscriber.seen).toMatchObject({ serials: range(0, 5), resets: [] });
  });

  test.each([
    ['ahead of the head', [], 'ahead', 8],
    ['on a fork', [109, 110, 111], 'diverged', 111],
  ])('a subscriber that is %s gets a reset and the object', async (_case, fork, reason, last) => {
    const log = lasting();
    const { relay, source, subscriber, offline } = await setUp({ log });
    await publishAll(source, range(0, 11));
    await subscriber.reaches(10);
    await source.close();
    await offline(async () => {
      await fallBack(log, 8);
      await publishAll(publisher(dial(relay.url)), fork);
    });
    await until(() => subscriber.value.n === last);
    expect(subscriber.seen.resets).toEqual([reason]);
    expect(subscriber.seen.values).toEqual([...range(0, 11), last].map((n) => version(n)));
  });

  test('an idle publisher puts its object back into a relay that restarted empty', async () => {
    const { relay, source, subscriber } = await setUp();
    await publishAll(source, range(0, 4));
    await subscriber.reaches(3);
    const { url } = relay;
    await relay.close();
    await startRelay({ port: Number(new URL(url).port) });
    const newcomer = watch(dial(url, QUICK));
    await newcomer.reaches(3);
    expect(newcomer.value).toEqual(version(3));
    expect(await source.publish(version(4))).toMatchObject({ kind: 'delta', serial: 4 });
    await subscriber.reaches(4);
    expect(subscriber.seen).toMatchObject({ serials: range(0, 5), resets: [], errors: [] });
  });

  test('a publisher goes on, with no conflict, over a log that lost its tail', async () => {
    const log = lasting();
    const { source, subscriber } = await setUp({ log });
    await publishAll(source, range(0, 11));
    await fallBack(log, 8);
    await Promise.all([source.publish(version(11)), source.publish(version(12))]);
    await subscriber.reaches(12);
    expect(subscriber.value).toEqual(version(12));
  });

  test('publishes made while the relay is out of reach arrive once each', async () => {
    const { proxy, subscriber } = await setUp();
    const source = publisher(dial(proxy.url, QUICK));
    await source.publish(version(0));
    proxy.blocked = true;
    proxy.cut();
    const pending = Promise.all(range(1, 6).map((n) => source.publish(version(n))));
    await until(() => source.status === 'reconnecting');
    proxy.blocked = false;
    expect((await pending).map(({ serial }) => serial)).toEqual(range(1, 6));
    await subscriber.reaches(5);
    expect(subscriber.seen.serials).toEqual(range(0, 6));
  });

  test('a link that goes silent is replaced without waiting for a close', async () => {
    const { proxy, source, subscriber } = await setUp({ heartbeatMs: 100 });
    await source.publish(version(0));
    await subscriber.reaches(0);
    proxy.silence();
    await source.publish(version(1));
    await subscriber.reaches(1);
    expect(subscriber.seen.statuses).toContain('reconnecting');
    expect(subscriber.seen.serials).toEqual([0, 1]);
  });
});
