import { onWake } from '../../sdk/retry.ts';

/** The pace until the relay has named its own, and after a page wakes. */
const PROBE_MS = 3000;

/**
 * Tells when a connection has gone silent. It counts its own ticks and reads no clock, so timers that a
 * background tab slows down, or that fire late after a pause, never condemn a healthy connection.
 */
export class Watchdog {
  #silentTicks = 0;
  #timer: ReturnType<typeof setInterval> | undefined;
  #expired: () => void;
  #unlisten: (() => void) | undefined;

  /** `probe` asks the relay for a heartbeat, when a page's network or visibility has changed. */
  constructor(expired: () => void, probe?: () => void) {
    this.#expired = expired;
    this.#unlisten =
      probe &&
      onWake(() => {
        probe();
        this.expectEvery(PROBE_MS);
      });
    this.expectEvery(PROBE_MS);
  }

  expectEvery(intervalMs: number): void {
    clearInterval(this.#timer);
    this.heard();
    this.#timer = setInterval(() => ++this.#silentTicks > 2 && this.#expired(), Math.min(intervalMs || PROBE_MS, 1e9));
  }

  heard(): void {
    this.#silentTicks = 0;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#unlisten?.();
  }
}
