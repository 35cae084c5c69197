import { get } from 'node:http';
import { WebSocket } from 'ws';
import type { RecoveryPoint } from '../../sdk/transport.ts';

export type Protocol = 'websocket' | 'sse' | 'multipart' | 'bare ws' | 'socket.io';

/** A subscriber that only counts, so that thousands of them leave the server a core. */
export interface Listener {
  updates: number;
  bytes: number;
  ready: Promise<unknown>;
  pause(): void;
  close(): void;
}

export interface Dial {
  protocol: Protocol;
  url: string;
  channel: string;
  from?: RecoveryPoint;
}

type Count = (updates: number, bytes: number) => void;

function overWebSocket(
  { protocol, url, channel, from }: Dial,
  count: Count,
  ready: () => void,
): Pick<Listener, 'pause' | 'close'> {
  const target = protocol === 'socket.io' ? `${url}/socket.io/?EIO=4&transport=websocket` : url;
  const socket = new WebSocket(target, protocol === 'websocket' ? ['sdsp.v1'] : [], {
    skipUTF8Validation: true,
    perMessageDeflate: false,
  });
  let paused = false;
  socket.on('error', (error) => {
    if (!paused) throw error;
  });
  socket.on('open', () => {
    if (protocol === 'websocket') socket.send(JSON.stringify({ op: 'subscribe', id: 1, channel, from }));
    else if (protocol === 'bare ws') ready();
  });
  socket.on('message', (data: Buffer, isBinary) => {
    const start = isBinary ? '' : data.toString('latin1', 0, 16);
    // Socket.IO's packets: 0 opens, 40 joins, 2 pings and 42 is an event.
    if (isBinary || start.startsWith('42')) count(1, data.length);
    else if (start.startsWith('0')) socket.send('40');
    else if (start === '2') socket.send('3');
    else if (start.startsWith('40') || start.startsWith('{"op":"attached"')) ready();
  });
  return {
    pause() {
      paused = true;
      socket.pause();
    },
    close() {
      paused = true;
      socket.terminate();
    },
  };
}

function overHttp(
  { protocol, url, channel }: Dial,
  count: Count,
  ready: () => void,
): Pick<Listener, 'pause' | 'close'> {
  const accept = protocol === 'sse' ? 'text/event-stream' : 'multipart/mixed';
  const mark = 'X-Object-Serial';
  let tail = '';
  const request = get(`${url}/channels/${channel}/stream`, { headers: { accept }, agent: false }, (response) => {
    ready();
    response.on('error', () => {});
    response.setEncoding('latin1').on('data', (chunk: string) => {
      const text = tail + chunk;
      tail = text.slice(1 - mark.length);
      count(text.split(mark).length - 1, chunk.length);
    });
  });
  return { pause: () => request.socket?.pause(), close: () => request.destroy() };
}

export function listen(dial: Dial, updated: (listener: Listener) => void): Listener {
  const listener = { updates: 0, bytes: 0 } as Listener;
  const count: Count = (updates, bytes) => {
    listener.updates += updates;
    listener.bytes += bytes;
    updated(listener);
  };
  const open = dial.protocol === 'sse' || dial.protocol === 'multipart' ? overHttp : overWebSocket;
  listener.ready = new Promise<void>((ready) => Object.assign(listener, open(dial, count, ready)));
  return listener;
}
