// A worker thread publishes the primes that it has found so far, and the main thread follows.
import { parentPort, Worker } from 'node:worker_threads';
import { Publisher, Subscriber } from 'sdsp';
import { portTransport } from './port.ts';

if (parentPort) {
  const publisher = new Publisher<number[]>({ transport: portTransport(parentPort), channel: 'primes' });
  const primes: number[] = [];
  for (let n = 2; n <= 4000; n++) {
    if (primes.every((prime) => n % prime)) primes.push(n);
    if (n % 1000 === 0) await publisher.publish(primes);
  }
  await publisher.freeze();
} else {
  const worker = new Worker(new URL(import.meta.url));
  const subscriber = new Subscriber<number[]>({ transport: portTransport(worker), channel: 'primes' });
  for await (const { value, kind, bytes } of subscriber) {
    console.log(`${value.length} primes, by a ${kind} of ${bytes} bytes`);
  }
}
