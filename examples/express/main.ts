// A service that publishes its state through a relay on its own port, and serves the page in examples/browser.
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import express from 'express';
import { Publisher } from 'sdsp';
import { createRelay } from 'sdsp/relay';

const app = express();
const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1');
await once(server, 'listening');

// Pages may only subscribe. The service publishes through `relay.transport`, which is not asked.
const relay = await createRelay({ server, path: '/sdsp', authorize: ({ action }) => action === 'subscribe' });
const publisher = new Publisher({ transport: relay.transport, channel: 'votes' });

const votes = [
  { name: 'tea', count: 0 },
  { name: 'coffee', count: 0 },
  { name: 'water', count: 0 },
];
await publisher.publish(votes);

app.post('/votes/:name', async (request, response) => {
  const option = votes.find(({ name }) => name === request.params.name);
  if (!option) return void response.sendStatus(404);
  option.count++;
  response.json(await publisher.publish(votes));
});
app.get('/sdsp.js', (_request, response) => {
  response.sendFile(fileURLToPath(import.meta.resolve('sdsp/browser/sdsp.js')), { dotfiles: 'allow' });
});
app.use(express.static('examples/browser'));

console.log(`Open ${new URL('/', relay.url)}`);
