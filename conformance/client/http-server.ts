import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { check, type Message, parseObject, show } from '../core/failure.ts';
import { chunksOf } from '../relay/http.ts';
import { decodeSequence } from '../wire/binary.ts';
import { statusOf } from '../wire/errors.ts';
import { parsePoint } from '../wire/frame.ts';
import { HEARTBEAT, type Host, type Peer, type Refusal, type Verdict } from './peer.ts';
import { StreamWriter } from './stream-writer.ts';

export type Route = (request: IncomingMessage, response: ServerResponse, url: URL) => unknown;

/** Serves on a free port of this machine until the case ends. */
export async function listen(host: Host, route: Route): Promise<{ server: Server; origin: string }> {
  const server = createServer(async (request, response) => {
    try {
      await route(request, response, new URL(request.url ?? '', 'http://relay'));
    } catch (error) {
      // A request that its client gives up is no fault.
      if (!request.errored) host.fail(error);
      response.destroy();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  host.stage.defer(() => server.close().closeAllConnections());
  return { server, origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}` };
}

export function refuse(response: ServerResponse, { retryAfterMs, ...error }: Refusal, accepted?: number): void {
  const wait = error.retryable ? { 'Retry-After': Math.ceil((retryAfterMs ?? 0) / 1000) } : {};
  response.writeHead(statusOf(error.code) ?? (error.retryable ? 503 : 400), {
    'Content-Type': 'application/json',
    ...wait,
  });
  response.end(JSON.stringify({ error, accepted }));
}

async function bodyOf(request: IncomingMessage): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const chunk of chunksOf(request)) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** A message without an id stands for the stream of one channel. */
function streamPeer(request: IncomingMessage, response: ServerResponse, { id, op, from, read }: Message): Peer {
  const writer = new StreamWriter(response, request.headers.accept?.includes('multipart/mixed') ?? false);
  return {
    request: { op, from, read },
    accept(info, manner) {
      writer.start(manner);
      if (!id) return;
      writer.control(HEARTBEAT);
      writer.control({ op: 'attached', id, ...info });
    },
    refuse(refusal) {
      if (!response.headersSent) return refuse(response, refusal);
      writer.control({ op: 'error', id: id ?? 1, ...refusal });
      writer.end();
    },
    frame: (frame, reset) => writer.frame(frame, id, reset),
    control: (message) => writer.control(message),
    drop: () => response.destroy(),
  };
}

function judgeAll(host: Host, body: Buffer, response: ServerResponse): void {
  let accepted = 0;
  let verdict: Verdict = 'accepted';
  for (const frame of decodeSequence(body)) {
    verdict = host.published(frame);
    if (verdict !== 'accepted') break;
    accepted++;
  }
  if (verdict === 'lost') response.destroy();
  else if (verdict !== 'accepted') refuse(response, verdict, accepted || undefined);
  else response.writeHead(200, { 'Content-Type': 'application/json' }).end(JSON.stringify({ accepted }));
}

/** The routes of spec/http.md that a publisher or subscriber needs. */
export function relayRoutes(host: Host): Route {
  return async (request, response, { pathname, searchParams }) => {
    const [, name = '', leaf = pathname] = /^\/channels\/([^/]+)(\/\w+)$/.exec(pathname) ?? [];
    const route = `${request.method} ${name && 'channel'}${leaf}`;
    if (route === 'POST channel/frames') return judgeAll(host, await bodyOf(request), response);
    if (route === 'GET channel/stream') {
      const point =
        request.headers['last-event-id'] ?? request.headers['x-restart-from'] ?? searchParams.get('restart-from');
      const peer = streamPeer(request, response, {
        op: 'subscribe',
        from: point ? parsePoint(String(point)) : undefined,
      });
      return host.arrived(peer, name === '-' ? searchParams.get('channel') : decodeURIComponent(name));
    }
    if (route === 'POST /stream') {
      const messages = parseObject((await bodyOf(request)).toString(), 'a list of attach messages', 'HTTP-10');
      check(messages.length === 1 && messages[0]?.id > 0, 'one attach message, with an id', show(messages), 'HTTP-10');
      return host.arrived(streamPeer(request, response, messages[0]), messages[0].channel);
    }
    const code = leaf === '/objects' ? 'unsupported-feature' : 'not-found';
    refuse(response, { code, message: `This relay has no route ${route}`, retryable: false });
  };
}
