import { createServer } from 'node:http';
import { fallback } from 'sdsp/fallback';
import { createRelay } from 'sdsp/relay';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failureOf, ROUND_TRIP, roundTrip, serve } from '../relay/support.ts';
import { closing, NETWORK, publisher, QUICK, until, version, watch } from '../support/harness.ts';

const answer =
  (status, headers = '') =>
  (socket) =>
    socket.end(
      `HTTP/1.1 ${status} No\r\n${headers}Content-Type: text/html\r\nConnection: close\r\n\r\n<title>Blocked</title>`,
    );
const reset = (socket) => socket.destroy();

/** A relay behind a firewall. `rules` maps a transport to what is done with its connections, and may change. */
async function behindFirewall(rules, options = {}) {
  const relay = closing(await createRelay({ server: false, ...options }));
  const tried = [];
  const pass = (name, { socket }, handle) => tried.push(name) && (rules[name] ?? handle)(socket);
  const server = createServer((request, response) => {
    if (request.url !== '/stream') return relay.handle(request, response);
    pass(/multipart/.test(request.headers.accept) ? 'multipart' : 'sse', request, () =>
      relay.handle(request, response),
    );
  });
  server.on('upgrade', (request, socket, head) => {
    socket.on('error', () => {});
    pass('websocket', request, () => relay.handleUpgrade(request, socket, head));
  });
  const url = await serve(server);
  return {
    relay,
    tried,
    transport: fallback(Object.values(NETWORK).map((dial) => dial(url, { ...QUICK, token: 'session' }))),
  };
}

test.each([
  ['nothing is blocked', {}, ['websocket']],
  ['the upgrade is cut', { websocket: reset }, ['websocket', 'sse']],
  ['the upgrade is forbidden', { websocket: answer(403) }, ['websocket', 'sse']],
  ['the upgrade gets a page', { websocket: answer(200) }, ['websocket', 'sse']],
  ['SSE is blocked too', { websocket: answer(502), sse: answer(406) }, ['websocket', 'sse', 'multipart']],
])('when %s, the first transport that gets through is kept', async (_name, rules, expected) => {
  const { tried, transport } = await behindFirewall(rules);
  expect(await roundTrip(transport)).toEqual(ROUND_TRIP);
  expect(await roundTrip(transport, 'later')).toEqual(ROUND_TRIP);
  expect(tried.filter((name, at) => name !== tried[at - 1])).toEqual(expected);
});

test('an upgrade that is never answered is given up', async () => {
  const { tried, transport } = await behindFirewall({ websocket: () => vi.advanceTimersByTime(10_000) });
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const subscriber = watch(transport);
  await new Promise((resolve) => subscriber.on('status', (status) => status === 'live' && resolve()));
  expect(tried).toEqual(['websocket', 'sse']);
});

test("a proxy's Retry-After holds for the next transport too", async () => {
  const { transport } = await behindFirewall({ websocket: answer(503, 'Retry-After: 7\r\n') });
  const subscriber = watch(transport);
  const error = await new Promise((resolve) => subscriber.on('status', (_status, why) => resolve(why)));
  expect(error.retryAfterMs).toBe(7000);
});

test("the relay's own refusal is final, and moves no other channel", async () => {
  const authorize = ({ channel }) => channel === 'c';
  const { tried, transport } = await behindFirewall({ websocket: reset }, { authorize });
  await watch(transport).live();
  expect(await failureOf(watch(transport, { channel: 'secret' }))).toMatchObject({ code: 'forbidden' });
  expect(await roundTrip(transport)).toEqual(ROUND_TRIP);
  expect(tried.filter((name) => name !== 'sse')).toEqual(['websocket']);
});

test('when all are blocked for good, the subscriber fails with the cause', async () => {
  const { transport } = await behindFirewall({ websocket: answer(403), sse: answer(403), multipart: answer(403) });
  expect((await failureOf(watch(transport))).message).toMatch(/HTML page titled "Blocked"/);
});

test('when the relay is down, all are tried in turn until it is back', async () => {
  const rules = { websocket: reset, sse: reset, multipart: reset };
  const { relay, tried, transport } = await behindFirewall(rules);
  const subscriber = watch(transport);
  await until(() => tried.length > 6);
  expect(tried.slice(0, 6)).toEqual([...Object.keys(NETWORK), ...Object.keys(NETWORK)]);
  rules.websocket = undefined;
  await publisher(relay.transport).publish(version(0));
  await subscriber.reaches(0);
});
