import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { runCli, startRelay } from '../support/cli.ts';
import { lacks } from '../support/needs.ts';
import { startRedis } from '../support/redis.ts';
import { startS3 } from '../support/s3.ts';
import { scratch } from '../support/scratch.ts';
import { put } from './support.ts';

const TEXT = Array.from({ length: 3000 }, (_, n) => n ** 3).join('\n');
const EARLY = ['--store-above', '1KiB'];

/** After a delta, one who joins needs a checkpoint. */
async function fill(url) {
  await put(url, 'large', `first\n${TEXT}`);
  await put(url, 'large', TEXT);
}

const once = (url, ...flags) => runCli(['subscribe', url, 'large', '--once', ...flags]);

test('--data keeps large objects beside the log', async () => {
  const data = scratch();
  const { url } = await startRelay(['--data', data, ...EARLY]);
  await fill(url);
  expect((await once(url)).stdout).toBe(TEXT);
  expect(readdirSync(join(data, 'objects')).filter((name) => !name.startsWith('.'))).not.toEqual([]);
});

test('--memory keeps them in a folder that goes with the relay', async () => {
  const TMPDIR = scratch();
  const relay = await startRelay(['--memory', ...EARLY], { env: { TMPDIR } });
  await fill(relay.url);
  expect((await once(relay.url)).stdout).toBe(TEXT);
  expect(readdirSync(TMPDIR)).toHaveLength(1);
  await relay.kill('SIGTERM');
  expect(readdirSync(TMPDIR)).toEqual([]);
});

test.skipIf(lacks('redis-server'))('--redis shares channels and large objects between relays', async () => {
  const redis = await startRedis();
  onTestFinished(() => redis.close());
  const [first, second] = await Promise.all([1, 2].map(() => startRelay(['--redis', redis.url, ...EARLY])));
  await fill(first.url);
  expect((await once(second.url)).stdout).toBe(TEXT);
  expect((await first.kill('SIGTERM')).code).toBe(0);
});

test('--store takes a bucket', async () => {
  const { options, close } = await startS3();
  onTestFinished(close);
  const env = { AWS_ACCESS_KEY_ID: options.accessKeyId, AWS_SECRET_ACCESS_KEY: options.secretAccessKey };
  const { url } = await startRelay(['--memory', '--store', options.url, ...EARLY], { env });
  await fill(url);
  expect((await once(url, '--allow-origin', options.url)).stdout).toBe(TEXT);
  expect(await (await fetch(options.url)).text()).toContain('<Key>');
});
