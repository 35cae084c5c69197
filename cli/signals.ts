import { constants } from 'node:os';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

let onStop: (() => void) | undefined;
let listening = false;

/** Dying of a signal skips the `exit` listeners, which remove temporary files and end child processes. */
export function exitOnSignals(): void {
  if (listening) return;
  listening = true;
  for (const signal of SIGNALS) {
    process.on(signal, () => {
      if (!onStop) process.exit(128 + constants.signals[signal]);
      onStop();
      onStop = undefined;
    });
  }
}

/** Resolves at the first request to stop. A second one ends the process at once. */
export function stopSignal(): Promise<void> {
  exitOnSignals();
  return new Promise((resolve) => {
    onStop = resolve;
  });
}

/** Runs `clean` when the process ends, by a signal too, unless the returned function is called first. */
export function atExit(clean: () => void): () => void {
  exitOnSignals();
  process.on('exit', clean);
  return () => void process.off('exit', clean);
}
