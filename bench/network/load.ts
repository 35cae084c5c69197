import { setTimeout as delay } from 'node:timers/promises';
import { Publisher, Subscriber } from '../../sdk/index.ts';
import { websocket } from '../../transports/websocket/index.ts';
import type { Feed } from '../feeds.ts';
import { noise } from '../generate.ts';
import { percentile, verify } from '../measure.ts';
import type { Cell, Report } from '../report.ts';
import { openPair, tourOf, withRig } from './rig.ts';

const RESUMING = 5000;
const MISSED = 20;
const LARGE_BYTES = 32_000_000;
const SOAKING = 10_000;
const SOAK_ROUNDS = 48;
const CHURN = 1000;
const STALLED = 100;
const MIB = 2 ** 20;

export function benchResume(feeds: readonly Feed[], report: Report): Promise<void> {
  const tour = tourOf(feeds);
  return withRig(async ({ server, crowd }) => {
    const url = await server.relay();
    const publisher = new Publisher({ transport: websocket(url), channel: 'feed' });
    for (let step = 0; step <= MISSED; step++) await publisher.publish(tour.at(step));
    const [start, cpu] = [performance.now(), await server.cpu()];
    await crowd.join({ protocol: 'websocket', url, channel: 'feed', from: { serial: 0 } }, RESUMING, RESUMING);
    await crowd.received(MISSED);
    const seconds = (performance.now() - start) / 1000;
    const { user, system } = await server.cpu(cpu);
    const row = [`${MISSED} missed updates each`, seconds, (user + system) / 1e6];
    report.table(
      '5,000 subscribers that connect and resume at once',
      ['', 'seconds until all are current', 'seconds of relay CPU'],
      [row],
    );
    await publisher.close();
  });
}

/** How long another channel's updates take while the relay diffs two large objects that have nothing in common. */
export function benchStall(feeds: readonly Feed[], report: Report): Promise<void> {
  const tour = tourOf(feeds);
  return withRig(async ({ server }) => {
    const pair = await openPair('websocket', server, tour, []);
    const bodies = [1, 2].map((seed) => new Blob([noise(LARGE_BYTES, seed) as BlobPart]));
    const put = async (body: Blob): Promise<void> =>
      verify((await fetch(`${pair.url}/channels/large`, { method: 'PUT', body })).ok, 'a large PUT');
    let step = 0;
    const during = async (label: string, work: () => Promise<unknown>): Promise<Cell[]> => {
      const times: number[] = [];
      const begun = performance.now();
      let done = false;
      const working = work().finally(() => {
        done = true;
      });
      while (!done) {
        const start = performance.now();
        pair.publish(step);
        times.push((await pair.seen(step++)) - start);
        await delay(2);
      }
      await working;
      return [label, performance.now() - begun, percentile(times, 0.5), percentile(times, 0.99), Math.max(...times)];
    };
    await during('warming up', () => put(bodies[0]));
    const rows = [
      await during('an idle relay', () => delay(2000)),
      await during('a PUT of 32 MB that must be diffed', () => put(bodies[1])),
    ];
    pair.check(step - 1);
    await pair.close();
    report.table("Milliseconds for another channel's updates", ['during', 'which takes', 'p50', 'p99', 'worst'], rows);
  });
}

/** Each round replaces a tenth of the subscribers, stalls some on a busy channel, and publishes to all. */
export function benchSoak(feeds: readonly Feed[], report: Report): Promise<void> {
  const tour = tourOf(feeds);
  return withRig(async ({ server, crowd }) => {
    const url = await server.relay();
    const transport = websocket(url);
    const [quiet, busy] = ['feed', 'busy'].map((channel) => new Publisher({ transport, channel }));
    const witness = new Subscriber({ transport, channel: 'feed' });
    let step = 0;
    await quiet.publish(tour.at(step++));
    const empty = await server.memory();
    await crowd.join({ protocol: 'websocket', url, channel: 'feed' }, SOAKING);
    await crowd.received(1);
    const idle = await server.memory();
    const rows: Cell[][] = [
      ['no subscribers', empty.resident / MIB, empty.live / MIB],
      ['10,000, idle', idle.resident / MIB, idle.live / MIB],
    ];

    for (let round = 1; round <= SOAK_ROUNDS; round++) {
      await crowd.leave(CHURN);
      await crowd.join({ protocol: 'websocket', url, channel: 'feed' }, CHURN - STALLED);
      await crowd.join({ protocol: 'websocket', url, channel: 'busy' }, STALLED);
      await crowd.stall(STALLED);
      for (let n = 0; n < 10; n++) await quiet.publish(tour.at(step++));
      // More than the kernel's socket buffers take, so the stalled do fall behind, and the log fills to its retention.
      for (let n = 0; n < 160; n++) await busy.publish(noise(100_000, n));
      const { resident, live } = await server.memory();
      if (round % 6 === 0) rows.push([`after round ${round}`, resident / MIB, live / MIB]);
    }
    verify(witness.serial === quiet.serial, 'the last serial of the soak');
    await Promise.all([quiet, busy, witness].map((user) => user.close()));
    report.table(
      'Relay memory in MiB with 10,000 subscribers, churn and stalled readers',
      ['', 'resident', 'live'],
      rows,
    );
    report.target(
      'Resident memory per idle connection, against 25 KiB',
      (idle.resident - empty.resident) / SOAKING / 25_600,
      'most',
      1,
    );
  });
}
