import { diffe } from 'sdsp/diffe';
import { jsonPatch } from 'sdsp/json-patch';
import { vcdiff } from 'sdsp/vcdiff';
import { describe, expect, test } from 'vitest';
import { NETWORK, publisher, range, version, watch } from '../support/harness.ts';
import { lacks } from '../support/needs.ts';
import { withScenes } from './support.ts';

const setUp = withScenes();
const TRANSPORTS = Object.keys(NETWORK);

describe.skipIf(lacks('chromium'))('in Chromium, from a script tag, across origins and under a strict policy', () => {
  test.for([vcdiff, jsonPatch, diffe])(
    '$name syncs on each transport, and resumes after a cut and a reload',
    { timeout: 60_000 },
    async (format) => {
      const { page, proxy, publish, follow, reaches, turns, seen } = await setUp({ format });
      let n = 0;
      for (const transport of TRANSPORTS) {
        const first = n;
        const deltas = (from, to) => range(first + from, first + to).map((serial) => `${serial} ${format.name}`);
        const options = { transport, persist: { name: transport, throttleMs: 0 } };
        await follow(options);
        await reaches(n);
        await publish(++n);
        await reaches(n);

        proxy.blocked = true;
        proxy.cut();
        await turns('reconnecting');
        await publish(++n);
        await publish(++n);
        proxy.blocked = false;
        await reaches(n);
        const before = await seen();
        expect(before.frames.slice(1), transport).toEqual(deltas(1, 4));
        expect(before).toMatchObject({ first: undefined, value: version(n), errors: [] });

        await page.reload();
        await publish(++n);
        await follow(options);
        await reaches(n);
        const after = { first: version(n - 1), frames: deltas(4, 5), value: version(n), errors: [], storageErrors: [] };
        expect(await seen(), transport).toEqual(after);
        await page.evaluate(() => subscriber.close());
      }
      expect(page.problems).toEqual([]);
    },
  );

  test('a native EventSource resumes where it was cut', async () => {
    const { page, proxy, publish } = await setUp();
    await page.evaluate((url) => {
      self.received = [];
      new EventSource(`${url}channels/c/stream`).onmessage = ({ data }) => {
        const { headers } = JSON.parse(data);
        received.push(`${headers['X-Object-Serial']} ${headers['X-Delta-Format'] ?? 'whole'}`);
      };
    }, proxy.url);
    await page.until(() => received.length === 1);
    proxy.cut();
    await publish(1);
    await publish(2);
    await page.until(() => received.length === 3);
    expect(await page.evaluate(() => received)).toEqual(['0 whole', '1 vcdiff', '2 vcdiff']);
  });

  test('seven SSE subscriptions are all live on HTTP/1.1, which allows six connections', async () => {
    const { page, relay } = await setUp();
    await page.evaluate(async (url) => {
      const transport = sdsp.sse(url);
      self.all = [];
      for (let at = 0; at < 7; at++) {
        all.push(new sdsp.Subscriber({ transport, channel: `c${at}` }));
        await new Promise((resolve) => all[at].once('status', resolve));
      }
    }, relay.url);
    for (const at of range(0, 7)) await publisher(relay.transport, { channel: `c${at}` }).publish({ at });
    await page.until(() => all.every(({ value }) => value));
    expect(await page.evaluate(() => all.map(({ value }) => value.at))).toEqual(range(0, 7));
  });

  test('a page publishes in each format on each transport', async () => {
    const { page, relay } = await setUp();
    for (const transport of TRANSPORTS) {
      for (const format of ['vcdiff', 'jsonPatch', 'diffe']) {
        const channel = `${transport}/${format}`;
        const texts = [0, 1].map((n) => `${JSON.stringify(version(n), null, 1)}\n`);
        const kinds = await page.evaluate(
          async (given) => {
            const options = { transport: sdsp[given.transport](given.url), format: sdsp[given.format] };
            const source = new sdsp.Publisher({ ...options, channel: given.channel, type: 'application/json' });
            const results = await Promise.all(given.texts.map((text) => source.publish(text)));
            await source.close();
            return results.map(({ kind }) => kind);
          },
          { url: relay.url, transport, format, channel, texts },
        );
        const copy = watch(relay.transport, { channel });
        await copy.reaches(1);
        expect([kinds, copy.value], channel).toEqual([['snapshot', 'delta'], version(1)]);
      }
    }
    expect(page.problems).toEqual([]);
  });

  test('a module worker syncs on each transport, and resumes from IndexedDB', async () => {
    const worker = `import * as sdsp from './sdsp.mjs';
      onmessage = async ({ data: [transport, url] }) => {
        const subscriber = await sdsp.persistence({ timeoutMs: 20000 }).open({ transport: sdsp[transport](url), channel: 'c' });
        const first = subscriber.value?.n;
        subscriber.on('update', ({ value, kind }) => postMessage([first, kind, value.n]));
      };`;
    const policy = "default-src 'self'; connect-src http://127.0.0.1:* ws://127.0.0.1:*; img-src data:";
    const { page, relay, publish } = await setUp({ files: { '/worker.js': worker }, policy });
    for (const [n, transport] of TRANSPORTS.entries()) {
      const told = await page.evaluate(
        (message) =>
          new Promise((resolve) => {
            self.worker?.terminate();
            self.worker = new Worker('/worker.js', { type: 'module' });
            self.worker.onmessage = ({ data }) => resolve(data);
            self.worker.postMessage(message);
          }),
        [transport, relay.url],
      );
      expect(told).toEqual(n ? [n - 1, 'delta', n] : [undefined, 'snapshot', 0]);
      await page.until(async (serial) => (await savedSerials()) === `${serial}`, n);
      await page.evaluate(() => self.worker.terminate());
      await publish(n + 1);
    }
  });

  test('a page on an origin that is not allowed gets nothing', async () => {
    const { page, relay } = await setUp({ relayOptions: { allowedOrigins: ['https://app.example'] } });
    const outcomes = await page.evaluate(
      ([url, transports]) =>
        Promise.all(
          transports.map(async (name) => {
            const subscriber = new sdsp.Subscriber({ transport: sdsp[name](url), channel: 'c' });
            const status = await new Promise((resolve) => subscriber.once('status', resolve));
            await subscriber.close();
            return [status, subscriber.value];
          }),
        ),
      [relay.url, TRANSPORTS],
    );
    expect(outcomes).toEqual(TRANSPORTS.map(() => ['reconnecting', undefined]));
  });

  test.for(TRANSPORTS)('%s does not wait out its backoff once back online or in the foreground', async (transport) => {
    const { page, proxy, publish, follow, reaches, turns } = await setUp();
    await follow({ transport, backoffMs: 600_000 });
    await reaches(0);
    await page.context().setOffline(true);
    proxy.cut();
    await turns('reconnecting');
    await publish(1);
    await page.context().setOffline(false);
    await reaches(1);

    proxy.cut();
    await turns('reconnecting');
    await publish(2);
    // A headless page is never hidden, so the event is raised as the browser would raise it.
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange', { bubbles: true })));
    await reaches(2);
    expect(await page.evaluate(() => seen.frames)).toEqual(['0 snapshot', '1 vcdiff', '2 vcdiff']);
  });

  test('a link that died in the background is replaced on return, long before heartbeats would tell', async () => {
    const { page, proxy, publish } = await setUp({ relayOptions: { heartbeatMs: 600_000 } });
    await page.clock.install();
    await page.evaluate(
      ([url, transports]) => {
        self.all = transports.map((name) => new sdsp.Subscriber({ transport: sdsp[name](url), channel: 'c' }));
      },
      [proxy.url, TRANSPORTS],
    );
    await page.until(() => all.every(({ status }) => status === 'live'));
    proxy.silence();
    await publish(1);
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange', { bubbles: true })));
    await page.clock.runFor(9000);
    await page.until(() => all.every(({ serial }) => serial === 1));
    expect(await page.evaluate(() => all.map(({ stats }) => stats.snapshots))).toEqual([1, 1, 1]);
  });
});
