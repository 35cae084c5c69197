import type { Message } from '../core/failure.ts';
import type { Stage } from '../core/scene.ts';
import type { Frame, Point } from '../wire/frame.ts';

/** Long enough that no client gives a quiet connection up during a case. */
export const HEARTBEAT = { op: 'heartbeat', intervalMs: 60_000 };

export interface Refusal {
  code: string;
  message: string;
  retryable: boolean;
  retryAfterMs?: number;
}

/** How an HTTP stream is written. `awkward` is as hard to parse as the rules allow; `html` has the wrong media type. */
export type Manner = 'awkward' | 'html';

/** An attachment that the client under test has asked for, as the relay sees it. */
export interface Peer {
  request: { op: string; from?: Point; read?: boolean };
  accept(info: Message, manner?: Manner): void;
  refuse(refusal: Refusal): void;
  frame(frame: Frame, reset?: string): void;
  control(message: Message): void;
  /** Cuts the connection. */
  drop(): void;
}

/** `lost` cuts the connection with no answer. */
export type Verdict = 'accepted' | 'lost' | Refusal;

/** What a binding of the scripted relay reports to. */
export interface Host {
  stage: Stage;
  arrived(peer: Peer, channel: unknown): void;
  published(frame: Frame): Verdict;
  fail(error: unknown): void;
}
