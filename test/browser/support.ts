import { readFileSync } from 'node:fs';
import { pageWith, serveSite, withChromium } from '../support/browser.ts';
import { publisher, startRelay, version } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';

const FILES = {
  '/': pageWith('/sdsp.js', '/client.js'),
  '/client.js': readFileSync(new URL('client.js', import.meta.url)),
};

/**
 * Call once in a test file. The function that it gives sets up a page under a strict policy, and a relay on another
 * origin behind a proxy that can cut the link. Channel `c` holds version 0.
 */
export function withScenes() {
  const open = withChromium();
  return async ({ format, files, policy, relayOptions } = {}) => {
    const relay = await startRelay(relayOptions);
    const proxy = await startProxy(relay.url);
    const site = await serveSite({ ...FILES, ...files }, { policy });
    const page = await open(site.url);
    const source = publisher(relay.transport, { format, type: 'application/json' });
    const publish = (n) => source.publish(`${JSON.stringify(version(n), null, 1)}\n`);
    await publish(0);
    return {
      relay,
      proxy,
      page,
      publish,
      follow: (options) => page.evaluate((all) => follow(all), { url: proxy.url, ...options }),
      reaches: (serial) => page.until((n) => subscriber.serial === n && subscriber.status === 'live', serial),
      turns: (status) => page.until((wanted) => subscriber.status === wanted, status),
      seen: () => page.evaluate(() => ({ ...seen, value: subscriber.value, storageErrors })),
    };
  };
}
