import { isDeepStrictEqual } from 'node:util';
import { diffe } from 'sdsp/diffe';
import { jsonPatch } from 'sdsp/json-patch';
import { pipe } from 'sdsp/pipe';
import { vcdiff } from 'sdsp/vcdiff';
import { describe, expect, test } from 'vitest';
import { NETWORK, publisher, startRelay, until, watch } from '../support/harness.ts';
import { FEEDS, feedBytes, feedValues, JSON_FEEDS, lacksData } from '../support/needs.ts';

const SUITED = [
  ...FEEDS.map((feed) => [feed, 'vcdiff', vcdiff]),
  ...JSON_FEEDS.map((feed) => [feed, 'json-patch', jsonPatch]),
  ...['fires', 'tallies'].map((feed) => [feed, 'diffe', diffe]),
];

describe.skipIf(lacksData()).each(SUITED)('%s as %s', (feed, name, format) => {
  test('syncs every version between every pair of transports', { timeout: 180_000 }, async () => {
    const { url } = await startRelay();
    const receivers = [];
    const bus = pipe({
      send: (message) => receivers.map((receive) => receive(message)),
      onMessage: (receive) => receivers.push(receive),
    });
    const network = Object.values(NETWORK).map((dial) => dial(url));
    const values = name === 'json-patch' ? feedValues(feed) : feedBytes(feed);
    const same = name === 'json-patch' ? isDeepStrictEqual : (a, b) => Buffer.compare(a, b) === 0;
    const distinct = values.filter((value, at) => !at || !same(value, values[at - 1]));

    for (const [at, from] of [...network, bus].entries()) {
      const channel = `from ${at}`;
      const subscribers = (from === bus ? [bus] : network).map((transport) => watch(transport, { channel }));
      await until(() => subscribers.every(({ status }) => status !== 'connecting'));
      const source = publisher(from, { channel, format, epoch: { maxAgeMs: Infinity } });
      await Promise.all(values.map((value) => source.publish(value)));
      for (const subscriber of subscribers) {
        await until(() => subscriber.serial === source.serial, 120_000);
        const { values: seen, errors } = subscriber.seen;
        expect([seen.length, errors]).toEqual([distinct.length, []]);
        expect(seen.findIndex((value, serial) => !same(value, distinct[serial]))).toBe(-1);
        await subscriber.close();
      }
      expect(source.stats.deltas).toBeGreaterThan(0);
      await source.close();
    }
  });
});
