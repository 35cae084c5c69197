import { onWake } from '../../sdk/retry.ts';

/** The pace until the relay has named its own, and after a page wakes. */
const PROBE_MS = 3000;

export interface Watchdog {
  expectEvery(intervalMs: number): void;
  heard(): void;
  close(): void;
}

/**
 * Calls `expired` when a connection has gone silent. It counts its own ticks and reads no clock, so timers that a
 * background tab slows down, or that fire late after a pause, never condemn a healthy connection.
 * `probe` asks the relay for a heartbeat, when a page's network or visibility has changed.
 */
export function startWatchdog(expired: () => void, probe?: () => void): Watchdog {
  let silentTicks = 0;
  let timer: ReturnType<typeof setInterval> | undefined;
  const heard = (): void => {
    silentTicks = 0;
  };
  const expectEvery = (intervalMs?: number): void => {
    clearInterval(timer);
    heard();
    timer = setInterval(() => ++silentTicks > 2 && expired(), Math.min(intervalMs || PROBE_MS, 1e9));
  };
  const unlisten =
    probe &&
    onWake(() => {
      probe();
      expectEvery();
    });
  expectEvery();
  return {
    expectEvery,
    heard,
    close() {
      clearInterval(timer);
      unlisten?.();
    },
  };
}
