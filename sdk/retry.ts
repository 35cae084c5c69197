import type { SdspError } from './errors.ts';

/** Exponential, with jitter so that clients which lost one relay together do not return together. */
export function backoffMs(attempt: number, minMs = 100, maxMs = 10_000): number {
  return Math.min(maxMs, minMs * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/** Calls `listener` when a page or worker gains or loses the network, or is shown or hidden. Returns how to stop. */
export function onWake(listener: () => void): () => void {
  const events = ['online', 'offline', 'visibilitychange'];
  for (const event of events) globalThis.addEventListener?.(event, listener);
  return () => {
    for (const event of events) globalThis.removeEventListener?.(event, listener);
  };
}

/** Waits between attempts to attach. */
export class Retry {
  /** Failures since the last success. */
  attempts = 0;
  #stop: (() => void) | undefined;

  /** Whether an attempt is being waited for. */
  get waiting(): boolean {
    return !!this.#stop;
  }

  after(error: SdspError, attempt: () => void): void {
    this.cancel();
    const run = (): void => {
      this.cancel();
      attempt();
    };
    const timer = setTimeout(run, Math.min(error.retryAfterMs ?? backoffMs(this.attempts), 3_600_000));
    // A better network cures a lost link, but not a server that asked for patience.
    const unlisten = onWake(() => /^(disconnected|timeout)$/.test(error.code) && run());
    this.attempts++;
    this.#stop = () => {
      clearTimeout(timer);
      unlisten();
    };
  }

  cancel(): void {
    this.#stop?.();
    this.#stop = undefined;
  }
}
