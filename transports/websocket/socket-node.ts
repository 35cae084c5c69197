// What `#socket` means on Node: the ws package, which can tell why a connection failed.
import type { IncomingMessage } from 'node:http';
import { WebSocket } from 'ws';
import { SdspError } from '../../sdk/errors.ts';
import { DEFAULT_LIMITS, type Limits } from '../../sdk/limits.ts';
import { httpError, MAX_ERROR_BYTES, reasonOf } from '../client/http-error.ts';
import { SUBPROTOCOL } from '../wire/messages.ts';
import type { Socket, SocketEvents } from './socket.ts';

/** How long a closing handshake may keep the process alive. */
const CLOSE_MS = 1000;

function explain(url: string, response: IncomingMessage, done: (error: SdspError) => void): void {
  let body = '';
  const finish = (): void => {
    const header = (name: string): string | undefined => response.headers[name]?.toString();
    done(httpError(url.split('?')[0], { status: response.statusCode ?? 0, header, body }));
  };
  response.setEncoding('utf8').on('end', finish).on('error', finish);
  response.on('data', (text) => {
    body += text;
    if (body.length > MAX_ERROR_BYTES) finish();
  });
}

/** The largest frame that any user of a transport accepts, by the transport's URL object. */
const largest = new WeakMap<URL, number>();

export function openSocket(relay: URL, first: Limits, events: SocketEvents): Socket {
  const allow = ({ maxObjectBytes, maxHeaderBytes }: Limits): number => {
    const bytes = Math.max(largest.get(relay) ?? DEFAULT_LIMITS.maxObjectBytes, maxObjectBytes + maxHeaderBytes);
    largest.set(relay, bytes);
    return bytes;
  };
  const url = relay.href.replace('http', 'ws');
  const limit = allow(first);
  // ws reads its limit as a 32-bit number.
  const socket = new WebSocket(url, SUBPROTOCOL, {
    perMessageDeflate: false,
    maxPayload: Math.min(limit + 64, 2 ** 31 - 1),
  });
  let raw: IncomingMessage['socket'] | undefined;
  socket.on('upgrade', (response) => {
    raw = response.socket;
  });
  socket.on('open', () => {
    // Listening any sooner would start the flow before ws reads it.
    raw?.on('data', events.heard);
    events.opened();
  });
  socket.on('message', (data: Buffer, isBinary) => {
    events.message(isBinary ? new Uint8Array(data.buffer, data.byteOffset, data.length) : data.toString());
  });
  socket.on('unexpected-response', (_request, response) => explain(url, response, events.closed));
  socket.on('close', (code) => events.closed(`close code ${code}`));
  socket.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH') {
      const retryable = allow(first) > limit;
      events.closed(
        new SdspError('limit-exceeded', `A frame is over ${limit} bytes; raise maxObjectBytes`, { retryable }),
      );
    } else if (/subprotocol/.test(error.message)) {
      events.closed(
        new SdspError('protocol-error', `The WebSocket server there does not speak ${SUBPROTOCOL}; check the URL`),
      );
    } else events.closed(String(reasonOf(error)));
  });
  return {
    allow,
    send: (data) => socket.readyState === WebSocket.OPEN && socket.send(data),
    close() {
      socket.close();
      setTimeout(() => socket.terminate(), CLOSE_MS).unref();
    },
  };
}
