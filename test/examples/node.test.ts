import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Aedes } from 'aedes';
import { websocket } from 'sdsp/websocket';
import { expect, test } from 'vitest';
import { closing, publisher, startRelay, until, version } from '../support/harness.ts';
import { scratch } from '../support/scratch.ts';
import { startExample } from './support.ts';

async function linesOf(name) {
  const example = startExample(name);
  expect(await example.exited, example.output).toBe(0);
  return example.output.trim().split('\n');
}

async function listening(handle) {
  const server = closing(createServer(handle).listen(0, '127.0.0.1'));
  await once(server, 'listening');
  return server.address().port;
}

test('the demo takes a free port when its own is in use, shows savings and ends on Ctrl-C', async () => {
  const taken = await listening();
  const demo = startExample('demo', [], { PORT: String(taken) });
  const url = await demo.url();
  expect(new URL(url).port).not.toBe(String(taken));
  await demo.prints(/#0 +snapshot[\s\S]+#1 +delta .+ saved 9\d\.\d%/);
  expect((await fetch(url)).headers.get('content-security-policy')).toMatch(/^default-src 'none'/);
  expect(await demo.stop('SIGINT')).toBe(0);
  expect(demo.output).toMatch(/Stopped: received .+\n$/);
});

test('the Express service publishes votes, and lets nobody else publish', async () => {
  const url = await startExample('express').url();
  await fetch(`${url}votes/tea`, { method: 'POST' });
  expect(await (await fetch(`${url}sdsp/channels/votes`)).json()).toContainEqual({ name: 'tea', count: 1 });
  const intruder = publisher(websocket(`${url}sdsp`), { channel: 'votes' });
  await expect(intruder.publish([])).rejects.toMatchObject({ code: 'unauthorized' });
});

test('the file mirror is exact, resumes with a delta, and brings back a deleted file', async () => {
  const relay = await startRelay();
  const source = publisher(relay.transport, { type: 'application/json' });
  const text = (n) => `${JSON.stringify(version(n), null, 3)}\r\n`;
  const file = join(scratch(), 'mirror.json');
  const start = () => startExample('file-mirror', [relay.url, 'c', file]);

  await source.publish(text(0));
  const first = start();
  await first.prints(/Version 0/);
  expect(readFileSync(file, 'utf8')).toBe(text(0));
  await first.stop();

  await source.publish(text(1));
  const second = start();
  await second.prints(/Version 1: \d+ bytes written, \d\d received/);
  expect(readFileSync(file, 'utf8')).toBe(text(1));
  await source.freeze();
  expect(await second.exited).toBe(0);

  rmSync(file);
  expect(await start().exited).toBe(0);
  expect(readFileSync(file, 'utf8')).toBe(text(1));
});

test('the custom transport carries a snapshot and deltas between threads', async () => {
  const lines = await linesOf('custom-transport');
  expect(lines.map((line) => line.replace(/ of \d+ bytes/, ''))).toEqual([
    '168 primes, by a snapshot',
    '303 primes, by a delta',
    '430 primes, by a delta',
    '550 primes, by a delta',
  ]);
});

test('the custom format appends, and gives way to a snapshot when it cannot', async () => {
  const lines = await linesOf('custom-format');
  expect(lines.map((line) => line.split(' ')[0])).toEqual(['snapshot', 'x-append', 'x-append', 'snapshot']);
  expect(lines[2]).toContain('workers\\nGET /\\nGET /about\\n"');
});

test('the BroadcastChannel pipe delivers each version', async () => {
  expect(await linesOf('broadcast-channel')).toEqual(['bread', 'bread, olives', 'bread, olives, lemons']);
});

test('the MQTT pipe serves a late joiner through a real broker', async () => {
  const broker = closing(await Aedes.createBroker());
  const url = `mqtt://127.0.0.1:${await listening(broker.handle)}`;
  let published = 0;
  broker.on('publish', (_packet, client) => client && published++);
  startExample('mqtt', ['publish', url]);
  await until(() => published > 1);
  const subscriber = startExample('mqtt', ['subscribe', url]);
  await subscriber.prints(/100 sensors, \d{4} bytes, by a delta of \d\d\n/);
  expect(subscriber.output).toMatch(/^100 sensors, \d{4} bytes, by a snapshot/);
});
