import type { Server } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Request, Response } from './context.ts';

export interface Claims {
  /** Each returns false to leave the request to the server's own listeners. */
  request(request: Request, response: Response): boolean;
  upgrade(request: Request, socket: Duplex, head: Buffer): boolean;
}

/** Takes the relay's requests ahead of the server's listeners, whenever those were added. Returns how to undo that. */
export function mount(server: Server, claims: Claims): () => void {
  const { emit } = server;
  let mounted = true;
  // Node raises an upgrade only if someone listens, and leaves the socket open if that listener does nothing.
  const lastResort = (_request: Request, socket: Duplex): void => {
    const others = server.listeners('upgrade').some((listener) => !('isRelay' in listener));
    if (!others) socket.destroy();
  };
  server.on('upgrade', Object.assign(lastResort, { isRelay: true }));
  const intercept = (event: string, ...args: [Request, never, never]): boolean => {
    if (mounted && event === 'request' && claims.request(args[0], args[1])) return true;
    if (mounted && event === 'upgrade' && claims.upgrade(...args)) return true;
    return Reflect.apply(emit, server, [event, ...args]);
  };
  server.emit = intercept as Server['emit'];
  return () => {
    mounted = false;
    server.off('upgrade', lastResort);
    if (server.emit === (intercept as Server['emit'])) server.emit = emit;
  };
}
