import { Publisher, Subscriber } from 'sdsp';
import { diffe } from 'sdsp/diffe';
import { jsonPatch } from 'sdsp/json-patch';
import { pipe } from 'sdsp/pipe';
import { vcdiff } from 'sdsp/vcdiff';
import { websocket } from 'sdsp/websocket';
import { seeded } from '../support/random.ts';
import { installClock } from './clock.ts';
import { simulatedCluster } from './cluster.ts';

const FILLER = 'the quick brown fox\njumps over\nthe lazy dog, twice\nand back again\n';
const textOf = (n) => `${FILLER}${n}\n`;
const PRIVATE = { ...vcdiff, name: 'x-private' };

function lossyPipe(random, faults) {
  const receivers = new Set();
  const text = random.chance(0.5);
  const misfortune = (share) => faults.on && random.chance(share);
  const send = (message) => {
    for (const receive of receivers) {
      for (let copies = misfortune(0.15) ? random.pick([0, 0, 2, 3]) : 1; copies; copies--) {
        let bytes = Buffer.from(message);
        if (misfortune(0.05)) bytes[random.int(bytes.length)] ^= 1 << random.int(8);
        if (misfortune(0.03)) bytes = bytes.subarray(0, random.int(bytes.length));
        setTimeout(() => receive(text ? bytes.toString() : bytes), misfortune(0.3) ? random.int(300) : 1);
      }
    }
    if (misfortune(0.02)) throw new Error('the carrier is not sure that it sent this');
  };
  const onMessage = (receive) => {
    receivers.add(receive);
    return () => receivers.delete(receive);
  };
  return () => pipe({ text, send, onMessage });
}

/** Runs one schedule, and throws if a subscriber shows a wrong value, goes back unannounced, or does not converge. */
export async function runSchedule(seed, network, tally) {
  const random = seeded(seed);
  const clock = installClock(random);
  const faults = { on: true };
  const onPipe = seed % 3 === 0;
  const cluster = onPipe ? undefined : simulatedCluster(random, clock, faults);
  network.openSocket = cluster?.openSocket;
  const connect = onPipe ? lossyPipe(random, faults) : () => websocket('http://simulated.invalid');
  const published = new Set();
  const violations = [];
  let count = 0;
  let publisher;
  /** The value of the newest call, once that has succeeded. */
  let settled;
  let pending = 0;
  let contested = false;

  function startPublisher() {
    const format = random.pick([vcdiff, jsonPatch, diffe, PRIVATE]);
    const replace = random.chance(0.15);
    const epoch = { maxFrames: 6, maxAgeMs: 2000 };
    publisher = new Publisher({
      transport: connect(),
      channel: 'c',
      format,
      replace,
      epoch,
      coalesce: random.chance(0.2),
    });
    publisher.on('error', () => {
      settled = undefined;
    });
    publisher.make = format === jsonPatch ? (n) => ({ filler: FILLER, n }) : textOf;
    settled = undefined;
  }

  function publish() {
    const n = ++count;
    const value = publisher.make(n);
    const from = publisher;
    published.add(JSON.stringify(value));
    settled = undefined;
    pending++;
    (random.chance(0.1) ? publisher.snapshot(value) : publisher.publish(value))
      .then(
        () => {
          contested ||= from !== publisher;
          if (n === count && from === publisher) settled = JSON.stringify(value);
        },
        (error) => tally(`refused: ${error.code}`),
      )
      .finally(() => pending--);
  }

  function startSubscriber(previous) {
    const restore = random.chance(0.7) ? previous?.save() : undefined;
    const delivery = random.pick(['every', 'latest']);
    const subscriber = new Subscriber({ transport: connect(), channel: 'c', delivery, restore, formats: [PRIVATE] });
    subscriber.last = restore && previous.last;
    previous?.close();
    subscriber.on('reset', ({ reason }) => {
      tally(`reset: ${reason}`);
      subscriber.last = undefined;
    });
    subscriber.on('error', ({ code }) => tally(`recovered: ${code}`));
    subscriber.on('status', (status, error) => status === 'failed' && violations.push(`failed: ${error.message}`));
    subscriber.on('update', ({ value, objectId, serial, kind }) => {
      const { last } = subscriber;
      if (!published.has(JSON.stringify(value))) violations.push(`never published: ${JSON.stringify(value)}`);
      if (last && (last.objectId !== objectId || last.serial >= serial))
        violations.push(`went from ${last.serial} to ${serial}`);
      subscriber.last = { objectId, serial };
      tally(kind);
    });
    return subscriber;
  }

  try {
    startPublisher();
    const subscribers = [startSubscriber(), startSubscriber()];
    const mishaps = [
      ...Object.values(cluster?.mishaps ?? {}),
      () => {
        // The old one may still race its successor, and have the last word.
        pending++;
        publisher.close().then(() => pending--);
        startPublisher();
      },
      () => subscribers.push(startSubscriber(subscribers.shift())),
    ];
    for (let step = 6 + random.int(14); step; step--) {
      if (random.chance(0.7)) publish();
      else await random.pick(mishaps)();
      if (random.chance(0.6)) await clock.run(random.pick([1, 5, 30, 150]));
    }

    faults.on = false;
    if (!(await clock.run(120_000, () => !pending))) violations.push('a publish never settled');
    // Nothing more is published once the newest call has succeeded, since an idle publisher must heal the channel too.
    if (contested) settled = undefined;
    const converged = () => settled && subscribers.every(({ value }) => JSON.stringify(value) === settled);
    for (let tries = 0; !settled && tries < 5; tries++) {
      publish();
      await clock.run(120_000, () => !pending);
    }
    if (!(await clock.run(60_000, converged)))
      violations.push(
        `no convergence on ${settled}: ${subscribers.map(({ status, serial }) => `${status} at ${serial}`)}`,
      );
  } finally {
    clock.uninstall();
  }
  if (violations.length) throw new Error(`Seed ${seed} (rerun with SDSP_SEED=${seed}): ${violations.join('; ')}`);
}
