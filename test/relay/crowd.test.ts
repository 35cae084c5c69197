import { websocket } from 'sdsp/websocket';
import { expect, test } from 'vitest';
import { publisher, range, startRelay, until, watch } from '../support/harness.ts';

test('a crowd gets every version once, also those who join while deliveries are being gathered', async () => {
  const relay = await startRelay();
  const transport = websocket(relay.url);
  const crowd = range(0, 300).map(() => watch(transport));
  await until(() => crowd.every(({ status }) => status === 'live'));
  const source = publisher(relay.transport);
  for (const n of range(0, 40)) {
    await source.publish(n);
    if (n % 8 === 7) crowd.push(watch(relay.transport));
  }
  await source.freeze();
  await until(() => crowd.every(({ status }) => status === 'frozen'));
  for (const [at, { seen }] of crowd.entries()) {
    expect(seen).toMatchObject({ values: range(at < 300 ? 0 : seen.values[0], 40), errors: [], resets: [] });
  }
});
