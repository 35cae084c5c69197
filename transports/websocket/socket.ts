import type { SdspError } from '../../sdk/errors.ts';

export interface SocketEvents {
  /** The largest payload that any user of the transport accepts. */
  maxPayloadBytes(): number;
  opened(): void;
  /** Bytes came, perhaps only part of a message. */
  heard(): void;
  message(data: string | Uint8Array): void;
  /** `why` is an error where the runtime shows the cause, and else a few words. */
  closed(why: SdspError | string): void;
}

export interface Socket {
  /** Does nothing unless the socket is open. */
  send(data: string | Uint8Array): void;
  close(): void;
}
