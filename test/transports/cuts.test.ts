import { expect, test } from 'vitest';
import { NETWORK, publisher, QUICK, range, startRelay, until, version, watch } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';
import { seeded } from '../support/random.ts';

test.each(Object.entries(NETWORK))(
  'over %s, links cut at random bytes deliver each version exactly once',
  { timeout: 120_000 },
  async (_name, dial) => {
    const random = seeded(7);
    const proxy = await startProxy((await startRelay()).url);
    const subscribers = [watch(dial(proxy.url, QUICK)), watch(dial(proxy.url, QUICK))];
    await Promise.all(subscribers.map((subscriber) => subscriber.live()));
    proxy.budget = () => random.int(5000);
    proxy.cut();

    const source = publisher(dial(proxy.url, QUICK));
    const results = [];
    for (const n of range(0, 150)) {
      results.push(source.publish(version(n)));
      if (random.chance(0.3) || n % 8 === 0) await results.at(-1);
    }
    expect((await Promise.all(results)).map(({ serial }) => serial)).toEqual(range(0, 150));
    await until(() => subscribers.every(({ serial }) => serial === 149), 90_000);
    for (const { seen } of subscribers) {
      expect(seen).toMatchObject({ serials: range(0, 150), resets: [], errors: [] });
      expect(seen.values.map((value) => JSON.stringify(value))).toEqual(
        range(0, 150).map((n) => JSON.stringify(version(n))),
      );
    }
    expect(proxy.connections).toBeGreaterThan(12);
  },
);
