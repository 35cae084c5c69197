// A pipe over BroadcastChannel. `broadcast` works unchanged between the tabs and workers of a site.
import { Publisher, Subscriber, type Transport } from 'sdsp';
import { pipe } from 'sdsp/pipe';

function broadcast(bus: BroadcastChannel): Transport {
  return pipe({
    send: (message: Uint8Array) => bus.postMessage(message),
    onMessage: (receive) => bus.addEventListener('message', ({ data }) => receive(data)),
  });
}

// A BroadcastChannel does not hear itself, so each side has its own.
const [here, there] = [new BroadcastChannel('shop'), new BroadcastChannel('shop')];
const publisher = new Publisher<string[]>({ transport: broadcast(here), channel: 'basket' });
const subscriber = new Subscriber<string[]>({ transport: broadcast(there), channel: 'basket' });
subscriber.on('update', ({ value }) => console.log(value.join(', ')));
subscriber.on('frozen', async () => {
  await publisher.close();
  here.close();
  there.close();
});

await publisher.publish(['bread']);
await publisher.publish(['bread', 'olives']);
await publisher.publish(['bread', 'olives', 'lemons']);
await publisher.freeze();
