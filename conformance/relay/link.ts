import { type Message, show } from '../core/failure.ts';
import { Mailbox } from '../core/mailbox.ts';
import type { Stage } from '../core/scene.ts';
import { describeFrame, type Frame, type Point } from '../wire/frame.ts';

/** The most that is read from one connection or response. */
export const MAX_READ_BYTES = 256 << 20;

/** A control message, or `frame`, or `end` when the connection has closed. */
export type Event = Message & { op: string; frame?: Frame };

export interface AttachRequest {
  op: 'subscribe' | 'publish';
  channel: string;
  from?: Point;
  delivery?: string;
  read?: boolean;
  token?: string;
}

export function describeEvent({ op, frame, ...members }: Event): string {
  if (op === 'frame' && frame) return describeFrame(frame);
  return op === 'end' ? `the end of the connection (${members.why})` : `${op} ${show(members)}`;
}

/** What comes for one attachment or connection. Everything is noted in the transcript. */
export class Inbox extends Mailbox<Event> {
  #stage: Stage;
  #name: string;

  constructor(stage: Stage, name: string) {
    super(stage.timeoutMs);
    this.#stage = stage;
    this.#name = name;
  }

  override push(event: Event): void {
    this.#stage.note('←', `${this.#name}: ${describeEvent(event)}`);
    super.push(event);
  }
}

export interface Attachment {
  events: Inbox;
  /** Where `ack` and a refusal come. */
  answers: Inbox;
  /** Heartbeats, and what else concerns the whole connection. */
  connection: Inbox;
  send(frames: Frame[], leaveOutIds?: boolean): void;
  close(): void;
  /** Stops or starts reading from the socket. */
  pause(paused: boolean): void;
}

/** Opens the named attachments on one new connection, by the means of one binding. */
export type Link = (stage: Stage, requests: Map<string, AttachRequest>) => Promise<Attachment[]>;
