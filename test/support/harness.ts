import { Publisher, SdspError, Subscriber } from 'sdsp';
import { multipart } from 'sdsp/multipart';
import { createRelay } from 'sdsp/relay';
import { sse } from 'sdsp/sse';
import { websocket } from 'sdsp/websocket';
import { onTestFinished, vi } from 'vitest';

export const NETWORK = { websocket, sse, multipart };

/** Reconnects without the waits that suit a real network. */
export const QUICK = { minBackoffMs: 5, maxBackoffMs: 50 };

/** Waits until `check` is truthy. */
export function until(check, timeout = 20_000) {
  return vi.waitUntil(check, { timeout, interval: 2 });
}

/** What a call was rejected with, or 'accepted'. */
export const refusal = (promise) =>
  promise.then(
    () => 'accepted',
    (error) => (error instanceof SdspError ? error : 'uncoded'),
  );

/** Closes `thing` when the running test ends. */
export function closing(thing) {
  onTestFinished(() => thing.close());
  return thing;
}

export async function startRelay(options = {}) {
  return closing(await createRelay({ port: 0, ...options }));
}

export function publisher(transport, options = {}) {
  return closing(new Publisher({ transport, channel: 'c', ...options }));
}

/** A subscriber, with all that it emits kept in `seen`. */
export function watch(transport, options = {}) {
  const subscriber = closing(new Subscriber({ transport, channel: 'c', ...options }));
  const seen = { updates: [], values: [], serials: [], resets: [], errors: [], statuses: [], frozen: [] };
  subscriber.on('update', (update) => {
    seen.updates.push(update);
    seen.values.push(update.value);
    seen.serials.push(update.serial);
  });
  subscriber.on('reset', ({ reason }) => seen.resets.push(reason));
  subscriber.on('error', (error) => seen.errors.push(error));
  subscriber.on('status', (status) => seen.statuses.push(status));
  subscriber.on('frozen', ({ serial }) => seen.frozen.push(serial));
  return Object.assign(subscriber, {
    seen,
    live: () => until(() => subscriber.status === 'live'),
    reaches: (serial) => until(() => subscriber.serial === serial),
  });
}

/** Version `n` of an object that is large enough for its changes to travel as deltas. */
export function version(n, rows = 40) {
  return {
    n,
    rows: Array.from({ length: rows }, (_, id) => ({ id, name: `row ${(id * 7919) % 1009}`, hit: id === n % rows })),
  };
}

export function range(from, to) {
  return Array.from({ length: to - from }, (_, at) => from + at);
}
