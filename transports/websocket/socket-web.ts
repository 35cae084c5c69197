// What `#socket` means outside Node: the runtime's own WebSocket.
import { SUBPROTOCOL } from '../wire/messages.ts';
import type { Socket, SocketEvents } from './socket.ts';

export function openSocket(url: string, events: SocketEvents): Socket {
  const socket = new WebSocket(url, SUBPROTOCOL);
  socket.binaryType = 'arraybuffer';
  socket.onopen = events.opened;
  socket.onmessage = ({ data }) => events.message(typeof data === 'string' ? data : new Uint8Array(data));
  socket.onclose = ({ code }) => events.closed(`close code ${code}`);
  // A Content-Security-Policy that forbids the socket raises this and no close event.
  socket.onerror = () => events.closed('the socket failed');
  return {
    send: (data) => socket.readyState === 1 && socket.send(data as string | Uint8Array<ArrayBuffer>),
    close: () => socket.close(),
  };
}
