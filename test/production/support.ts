import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished, vi } from 'vitest';
import { startRelay } from '../support/cli.ts';
import { closing, publisher, version } from '../support/harness.ts';
import { startRedis } from '../support/redis.ts';

/** Starting processes takes many times longer on a busy machine. */
export const SLOW = { timeout: 300_000 };

export function eventually(check) {
  return vi.waitUntil(check, { timeout: 60_000, interval: 20 });
}

export async function redisServer(options) {
  return closing(await startRedis(options));
}

/** Hands each new TCP connection to the next of `relays` that still runs. The list may change. */
export async function startBalancer(relays) {
  const sockets = new Set();
  let turn = 0;
  const server = createServer({ noDelay: true }, (client) => {
    const running = relays.filter(({ child }) => !child.killed);
    if (!running.length) return client.destroy();
    const upstream = connect({ port: running[turn++ % running.length].port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      from.on('error', () => to.destroy()).on('close', () => sockets.delete(from));
      from.pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** Relay processes on one Redis, behind a balancer at `url`. */
export async function startFleet(redisUrl, count) {
  const start = () => startRelay(['--redis', redisUrl]);
  const relays = await Promise.all(Array.from({ length: count }, start));
  return {
    relays,
    url: await startBalancer(relays),
    async replace(at) {
      await relays[at].kill();
      relays[at] = await start();
    },
  };
}

/** Publishes one version after another, a few at a time, until it is stopped. */
export function keepPublishing(transport, channel) {
  const source = publisher(transport, { channel });
  const load = { channel, source, count: 0, failures: [] };
  let running = true;
  const done = (async () => {
    while (running) {
      const calls = [0, 1, 2].map((ahead) => source.publish(version(load.count + ahead)));
      for (const { reason } of await Promise.allSettled(calls)) if (reason) load.failures.push(reason);
      load.count += calls.length;
      await sleep(15);
    }
  })();
  const stop = () => {
    running = false;
    return done;
  };
  onTestFinished(() => void stop());
  return Object.assign(load, { stop });
}

/** Resolves once each of `loads` has had more versions acknowledged. */
export function progress(loads) {
  const goals = loads.map(({ count }) => count + 9);
  return eventually(() => loads.every(({ count }, at) => count >= goals[at]));
}
