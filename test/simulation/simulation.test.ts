import { expect, test, vi } from 'vitest';
import { runSchedule } from './schedule.ts';

const network = vi.hoisted(() => ({}));
vi.mock('../../transports/websocket/socket-node.ts', () => ({ openSocket: (...args) => network.openSocket(...args) }));

const only = process.env.SDSP_SEED;
const SCHEDULES = Number(process.env.SDSP_SCHEDULES ?? 10_000);

test(`${SCHEDULES} schedules of faults give no wrong value, no silent step back, and converge`, {
  timeout: 600_000,
}, async () => {
  const counts = {};
  const tally = (what) => {
    counts[what] = (counts[what] ?? 0) + 1;
  };
  const failures = [];
  // Most of the time would go into the stack traces of the errors that the faults cause.
  if (!only) Error.stackTraceLimit = 0;
  for (const seed of only ? [Number(only)] : Array(SCHEDULES).keys()) {
    await runSchedule(seed, network, tally).catch(({ message }) => failures.push(message));
    if (failures.length === 10) break;
  }
  expect(failures).toEqual([]);
  if (only) return;
  // The faults did bite.
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([
      ...['snapshot', 'checkpoint', 'delta'],
      ...['new-object', 'ahead', 'diverged', 'expired'].map((reason) => `reset: ${reason}`),
      ...['checksum-mismatch', 'invalid-delta', 'invalid-frame'].map((code) => `recovered: ${code}`),
      ...['conflict', 'checksum-mismatch', 'io-error'].map((code) => `refused: ${code}`),
    ]),
  );
});
