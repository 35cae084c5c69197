// What `#socket` means outside Node: the runtime's own WebSocket.
import type { Limits } from '../../sdk/limits.ts';
import { SUBPROTOCOL } from '../wire/messages.ts';
import type { Socket, SocketEvents } from './socket.ts';

export function openSocket(url: URL, _limits: Limits, events: SocketEvents): Socket {
  const socket = new WebSocket(url.href.replace('http', 'ws'), SUBPROTOCOL);
  socket.binaryType = 'arraybuffer';
  socket.onopen = events.opened;
  socket.onmessage = ({ data }) => events.message(typeof data === 'string' ? data : new Uint8Array(data));
  // A Content-Security-Policy that forbids the socket raises an error and no close event. Neither tells why.
  socket.onclose = socket.onerror = () => events.closed('it closed');
  return {
    send: (data) => socket.readyState === 1 && socket.send(data as string | Uint8Array<ArrayBuffer>),
    close: () => socket.close(),
  };
}
