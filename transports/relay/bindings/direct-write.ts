import { writeSync } from 'node:fs';
import { Socket } from 'node:net';

/**
 * Hands bytes straight to the kernel, and returns how many it took. A fan-out is one small write to each of many idle
 * sockets, where the bookkeeping of Node's streams adds about a microsecond to each.
 *
 * It takes none unless this is a plain TCP socket with nothing waiting, whose descriptor Node shows: not on TLS or
 * Windows. The caller writes the rest in the usual way, which also raises any error.
 */
export function writeDirectly(socket: Socket, bytes: Uint8Array): number {
  const plain = socket.constructor === Socket && !socket.writableLength && !socket.writableCorked && socket.writable;
  const fd = plain ? (socket as Socket & { _handle?: { fd?: number } })._handle?.fd : undefined;
  if (fd === undefined || fd < 0) return 0;
  try {
    return writeSync(fd, bytes, 0, bytes.length);
  } catch {
    return 0;
  }
}
