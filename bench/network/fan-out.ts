import type { Feed } from '../feeds.ts';
import { percentile } from '../measure.ts';
import type { Report } from '../report.ts';
import type { Protocol } from './listeners.ts';
import { openPair, type Tour, tourOf, withRig } from './rig.ts';

const SUBSCRIBERS = 1000;
const ROUNDS = 3;
const PACED = 60;
const BURST = 50;
const BURSTS = 4;
const LONE_UPDATES = 1000;

interface Costs {
  /** Microseconds of server CPU for each delivery. */
  paced: number;
  bursts: number;
  bytes: number;
}

function fanOut(protocol: Protocol, tour: Tour, sizes: number[]): Promise<Costs> {
  return withRig(async ({ server, crowd }) => {
    const pair = await openPair(protocol, server, tour, sizes);
    await crowd.join({ protocol, url: pair.url, channel: 'feed' }, SUBSCRIBERS - 1);
    let step = 0;
    let bytes = 0;
    const cost = async (times: number, atOnce: number): Promise<number> => {
      const before = await server.cpu();
      for (let time = 0; time < times; time++) {
        for (let n = 0; n < atOnce; n++) pair.publish(step++);
        [bytes] = await Promise.all([crowd.received(step), pair.seen(step - 1)]);
      }
      return ((await server.cpu()) - before) / (times * atOnce * SUBSCRIBERS);
    };
    await cost(20, 1);
    const [warmBytes, warmSteps] = [bytes, step];
    const paced: number[] = [];
    const bursts: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      paced.push(await cost(PACED, 1));
      // Whole objects in bursts would queue gigabytes.
      bursts.push(protocol === 'socket.io' ? Number.NaN : await cost(BURSTS, BURST));
    }
    pair.check(step - 1);
    await pair.close();
    return { paced: Math.min(...paced), bursts: Math.min(...bursts), bytes: (bytes - warmBytes) / (step - warmSteps) };
  });
}

/** The median and the 99th percentile in milliseconds, from the call that publishes to the value in a lone subscriber. */
function latency(protocol: Protocol, tour: Tour): Promise<number[]> {
  return withRig(async ({ server }) => {
    const pair = await openPair(protocol, server, tour, []);
    const times: number[] = [];
    for (let step = 0; step < 2 * LONE_UPDATES; step++) {
      const start = performance.now();
      pair.publish(step);
      times.push((await pair.seen(step)) - start);
    }
    pair.check(times.length - 1);
    await pair.close();
    return [0.5, 0.99].map((share) => percentile(times.slice(LONE_UPDATES), share));
  });
}

const LABELS: Record<Protocol, string> = {
  websocket: 'sdsp, WebSocket',
  'bare ws': 'bare ws broadcast of the same bytes',
  'socket.io': 'Socket.IO, whole objects',
  sse: 'sdsp, SSE',
  multipart: 'sdsp, multipart',
};
const PROTOCOLS = Object.keys(LABELS) as Protocol[];

export async function benchFanOut(feeds: readonly Feed[], report: Report): Promise<void> {
  const tour = tourOf(feeds);
  const sizes: number[] = [];
  const costs = {} as Record<Protocol, Costs>;
  for (const protocol of PROTOCOLS) costs[protocol] = await fanOut(protocol, tour, sizes);
  report.table(
    `Server CPU per delivery to 1,000 subscribers, on the ${tour.name} feed`,
    ['', 'µs, paced', `µs, bursts of ${BURST}`, 'bytes'],
    PROTOCOLS.map((protocol) => [
      LABELS[protocol],
      costs[protocol].paced,
      costs[protocol].bursts || '',
      costs[protocol].bytes,
    ]),
  );
  const { websocket: ours, 'bare ws': bare } = costs;
  report.target('Relay CPU per delivery, paced, against bare ws', ours.paced / bare.paced, 'most', 1);
  report.target('Relay CPU per delivery, in bursts, against bare ws', ours.bursts / bare.bursts, 'most', 0.33);
  report.target(
    'Relay CPU, paced, against Socket.IO sending whole objects',
    ours.paced / costs['socket.io'].paced,
    'most',
    0.25,
  );
}

export async function benchLatency(feeds: readonly Feed[], report: Report): Promise<void> {
  const tour = tourOf(feeds);
  const rows = [];
  for (const protocol of PROTOCOLS)
    if (protocol !== 'bare ws') rows.push([LABELS[protocol], ...(await latency(protocol, tour))]);
  report.table(`Milliseconds from publish to update over loopback, on the ${tour.name} feed`, ['', 'p50', 'p99'], rows);
}
