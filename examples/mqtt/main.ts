// A pipe over an MQTT broker, which knows nothing of sdsp. Run one `publish` and any number of `subscribe`.
import { setTimeout as delay } from 'node:timers/promises';
import { connectAsync } from 'mqtt';
import { Publisher, Subscriber } from 'sdsp';
import { pipe } from 'sdsp/pipe';

const [role, url] = process.argv.slice(2);
if (!url || !['publish', 'subscribe'].includes(role)) {
  console.error('Give publish or subscribe, and the URL of a broker, such as mqtt://127.0.0.1:1883');
  process.exit(2);
}

// Each message names its channel, so any number of channels can share a topic.
const TOPIC = 'greenhouse/sdsp';
const client = await connectAsync(url);
const transport = pipe({
  send: (message: Uint8Array) => client.publishAsync(TOPIC, Buffer.from(message)),
  onMessage: (receive) => client.on('message', (_topic, message) => receive(message)),
});

if (role === 'publish') {
  // One who joins late or loses a message waits for the next snapshot, here at most two seconds.
  const publisher = new Publisher({ transport, channel: 'sensors', epoch: { maxAgeMs: 2000 } });
  const sensors = Array.from({ length: 100 }, (_, at) => ({ bed: at + 1, celsius: 20 }));
  for (let reading = 0; ; reading++) {
    sensors[reading % sensors.length].celsius = Math.round(180 + Math.random() * 40) / 10;
    await publisher.publish(sensors);
    await delay(250);
  }
}

await client.subscribeAsync(TOPIC);
for await (const { value, kind, bytes, size } of new Subscriber<unknown[]>({ transport, channel: 'sensors' })) {
  console.log(`${value.length} sensors, ${size} bytes, by a ${kind} of ${bytes}`);
}
