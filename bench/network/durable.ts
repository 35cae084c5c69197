import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Publisher } from '../../sdk/index.ts';
import { websocket } from '../../transports/websocket/index.ts';
import type { Feed } from '../feeds.ts';
import { verify } from '../measure.ts';
import type { Cell, Report } from '../report.ts';
import { type Tour, tourOf, withRig } from './rig.ts';

const RUN_MS = 2000;
/** How many channels, and how many calls each has under way. */
const LOADS = [
  [1, 1],
  [1, 100],
  [100, 1],
];

async function publishRate(url: string, tour: Tour, channels: number, atOnce: number): Promise<number> {
  const transport = websocket(url);
  const publishers = Array.from(
    { length: channels },
    (_, n) => new Publisher({ transport, channel: `${channels}-${atOnce}-${n}` }),
  );
  await Promise.all(publishers.map((publisher) => publisher.publish(tour.at(0))));
  const start = performance.now();
  const run = async (publisher: Publisher): Promise<number> => {
    let step = 0;
    while (performance.now() - start < RUN_MS)
      await Promise.all(Array.from({ length: atOnce }, () => publisher.publish(tour.at(++step))));
    return step;
  };
  const steps = await Promise.all(publishers.map(run));
  const seconds = (performance.now() - start) / 1000;
  const stored = await (await fetch(`${url}/channels/${publishers[0].channel}`)).json();
  verify(isDeepStrictEqual(stored, tour.at(steps[0])), 'the object in the log');
  await Promise.all(publishers.map((publisher) => publisher.close()));
  return steps.reduce((sum, count) => sum + count) / seconds;
}

function ratesOn(log: { lmdb?: string; redis?: string }, tour: Tour): Promise<number[]> {
  return withRig(async ({ server }) => {
    const url = await server.relay(log);
    const rates: number[] = [];
    for (const [channels, atOnce] of LOADS) rates.push(await publishRate(url, tour, channels, atOnce));
    return rates;
  });
}

async function ratesOnRedis(folder: string, tour: Tour): Promise<number[]> {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  const settings = { bind: '127.0.0.1', port, dir: folder, save: '', appendonly: 'yes', appendfsync: 'always' };
  const redis = spawn(
    'redis-server',
    Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]),
    { stdio: 'ignore' },
  );
  try {
    return await ratesOn({ redis: `redis://127.0.0.1:${port}` }, tour);
  } finally {
    redis.kill('SIGKILL');
    await once(redis, 'exit');
  }
}

export async function benchDurable(feeds: readonly Feed[], report: Report): Promise<void> {
  const tour = tourOf(feeds);
  const folder = mkdtempSync(join(tmpdir(), 'sdsp-bench-'));
  try {
    const rows: Cell[][] = [
      ['memory', ...(await ratesOn({}, tour))],
      ['LMDB', ...(await ratesOn({ lmdb: join(folder, 'lmdb') }, tour))],
    ];
    if (spawnSync('redis-server', ['--version']).error) report.skipped('Redis (apt-get install redis-server)');
    else rows.push(['Redis, appendfsync always', ...(await ratesOnRedis(folder, tour))]);
    const head = ['log', 'one at a time', 'one channel, 100 at a time', '100 channels'];
    report.table(`Acknowledged publishes per second from one process, on the ${tour.name} feed`, head, rows);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
