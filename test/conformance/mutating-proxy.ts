import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { decodeFrame, encodeFrame, spellsOutId } from '../../conformance/wire/binary.ts';
import { Cursor, varint } from '../../conformance/wire/cursor.ts';
import { headOf, withHeaders } from '../../conformance/wire/frame.ts';

const ANY_ID = '3f2b8c1e-5a4d-4e6f-9b7a-0c1d2e3f4a5b';

/** A control message as it is, or `{ op: 'frame', serial, frame, set(headers) }`. What cannot be read is `raw`. */
function read(data, binary) {
  try {
    if (!binary) return { op: 'none', ...JSON.parse(data) };
    const cursor = new Cursor(data);
    const [tag, bytes] = [cursor.varint(), cursor.take()];
    const frame = decodeFrame(bytes, ANY_ID);
    const message = { op: 'frame', tag, withId: spellsOutId(bytes), serial: headOf(frame).serial, frame };
    return { ...message, set: (headers) => ({ ...message, frame: withHeaders(frame, headers) }) };
  } catch {
    return { op: 'raw', data, binary };
  }
}

function write(socket, message) {
  if (message.op === 'raw') socket.send(message.data, { binary: message.binary });
  else if (message.op !== 'frame') socket.send(JSON.stringify(message));
  else socket.send(Buffer.concat([varint(message.tag), encodeFrame(message.frame, message.withId)]));
}

function relayMessages(from, to, hooks = {}, state) {
  from.on('message', (data, binary) => {
    const message = read(data, binary);
    for (const each of [hooks[message.op]?.(message, state) ?? message].flat()) write(to, each);
  });
  from.on('error', () => {}).on('close', () => to.close());
}

/**
 * Stands in front of a relay and makes it a broken one. `up` and `down` map an `op` to a function that gets a WebSocket
 * message and the connection's state, and returns what to send instead. For HTTP, `request` and `response` may change
 * their argument, and `chunk` rewrites each piece of a response's body.
 */
export async function mutatingProxy(target, fault) {
  const server = createServer(async (incoming, outgoing) => {
    const sent = { method: incoming.method, path: incoming.url, headers: { ...incoming.headers }, agent: false };
    const body = await buffer(incoming);
    fault.request?.(sent);
    const upstream = request(target, sent, (response) => {
      fault.response?.(response);
      if (fault.chunk) delete response.headers['content-length'];
      outgoing.writeHead(response.statusCode, response.headers).flushHeaders();
      response.setEncoding('latin1').on('data', (text) => outgoing.write(fault.chunk?.(text) ?? text, 'latin1'));
      response.on('end', () => outgoing.end()).on('error', () => outgoing.destroy());
    });
    upstream.on('error', () => outgoing.destroy()).end(body);
    outgoing.on('close', () => upstream.destroy());
  });
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', (incoming, socket, head) => {
    const upstream = new WebSocket(target.replace('http', 'ws'), 'sdsp.v1');
    socket.on('error', () => {});
    upstream.on('error', () => socket.destroy());
    upstream.on('open', () =>
      sockets.handleUpgrade(incoming, socket, head, (client) => {
        const state = {};
        relayMessages(client, upstream, fault.up, state);
        relayMessages(upstream, client, fault.down, state);
      }),
    );
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}
