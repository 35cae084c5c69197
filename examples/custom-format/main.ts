// Publishes a growing log in a delta format of our own.
import { Publisher, Subscriber } from 'sdsp';
import { createRelay } from 'sdsp/relay';
import { websocket } from 'sdsp/websocket';
import { append } from './append.ts';

// A relay that knows the format verifies each delta and makes checkpoints. Any other passes the frames through.
const relay = await createRelay({ port: 0, formats: [append] });
const transport = websocket(relay.url);
const publisher = new Publisher<string>({ transport, channel: 'log', format: append });
const subscriber = new Subscriber<string>({ transport, channel: 'log', formats: [append] });

const started = 'listening on port 8080 with 4 workers\n';
const versions = [`${started}GET /\n`, `${started}GET /\nGET /about\n`, 'log rotated\n'];

await publisher.publish(started);
for await (const { value, kind, format } of subscriber) {
  console.log(format ?? kind, JSON.stringify(value));
  const next = versions.shift();
  await (next ? publisher.publish(next) : publisher.freeze());
}
await relay.close();
