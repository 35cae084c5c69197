import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipe } from 'sdsp/pipe';
import { onTestFinished } from 'vitest';
import { DEFAULT_LIMITS } from '../../sdk/limits.ts';
import { openEnvelope } from '../../transports/pipe/envelope.ts';
import { seeded } from '../support/random.ts';

/** `bytes` with scattered small overwrites, insertions and deletions. */
export function edited(bytes, edits, seed = 1) {
  const random = seeded(seed);
  let result = Buffer.from(bytes);
  for (let edit = 0; edit < edits; edit++) {
    const at = random.int(result.length - 100);
    const [removed, added] = [
      [20, 20],
      [0, 33],
      [41, 0],
    ][edit % 3];
    result = Buffer.concat([result.subarray(0, at), random.bytes(added), result.subarray(at + removed)]);
  }
  return new Uint8Array(result);
}

/** Faster than `toEqual` on megabytes, and brief when it fails. */
export function same(left, right) {
  return Buffer.compare(left, right) === 0;
}

export async function keysOf(store) {
  const keys = [];
  for await (const { key } of store.list('')) keys.push(key);
  return keys;
}

export async function serve(handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A pipe that shows what was sent. */
export function tap() {
  const receivers = [];
  const frames = [];
  const send = (message) => {
    frames.push(openEnvelope(message).decode(DEFAULT_LIMITS));
    for (const receive of receivers) receive(message);
  };
  return { frames, transport: pipe({ send, onMessage: (receive) => receivers.push(receive) }) };
}
