import type { SdspError } from '../../sdk/errors.ts';
import type { Limits } from '../../sdk/limits.ts';

export interface SocketEvents {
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
  /** Hears of each further user's limits, where the runtime lets messages be limited. */
  allow?(limits: Limits): void;
}
