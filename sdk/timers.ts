/** Timers take a 32-bit delay, and fire at once on a longer one. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export function timerDelay(ms: number): number {
  return Math.min(ms, MAX_TIMER_MS);
}
