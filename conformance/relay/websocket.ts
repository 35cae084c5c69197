import { WebSocket } from 'ws';
import { check, messageOf, show } from '../core/failure.ts';
import { within } from '../core/mailbox.ts';
import type { Stage } from '../core/scene.ts';
import { decodeFrame, encodeFrame, spellsOutId } from '../wire/binary.ts';
import { Cursor, varint } from '../wire/cursor.ts';
import { describeFrame, type Frame, isWhole, pointOf } from '../wire/frame.ts';
import { readControl } from './control.ts';
import { type Attachment, type AttachRequest, Inbox, type Link, MAX_READ_BYTES } from './link.ts';

export const SUBPROTOCOL = 'sdsp.v1';

interface Open {
  events: Inbox;
  handle?: number;
  impliedId?: string;
}

/** One WebSocket to a relay, which checks the binding's rules on all that it reads. */
export class Connection {
  readonly events: Inbox;
  #stage: Stage;
  #socket: WebSocket;
  #open = new Map<number, Open>();
  #lastId = 0;
  #bytes = 0;

  private constructor(stage: Stage, url: URL, protocols: string[]) {
    this.#stage = stage;
    this.events = new Inbox(stage, 'connection');
    this.#socket = new WebSocket(url.href.replace(/^http/, 'ws'), protocols, { maxPayload: MAX_READ_BYTES });
    stage.defer(() => this.#socket.terminate());
    this.#socket.on('message', (data: Buffer, binary) => {
      try {
        this.#bytes += data.length;
        check(this.#bytes <= MAX_READ_BYTES, `at most ${MAX_READ_BYTES} bytes`, 'more');
        if (binary) this.#readFrame(data);
        else this.#readText(data.toString());
      } catch (error) {
        for (const inbox of this.#inboxes()) inbox.fail(error);
        this.#socket.terminate();
      }
    });
    const end = (why: string): void => {
      for (const inbox of this.#inboxes()) inbox.push({ op: 'end', why });
    };
    this.#socket.on('error', (error) => end(messageOf(error))).on('close', (code) => end(`close code ${code}`));
  }

  static async open(stage: Stage, url: URL, protocols = [SUBPROTOCOL]): Promise<Connection> {
    const connection = new Connection(stage, url, protocols);
    const opened = new Promise((resolve, reject) => connection.#socket.once('open', resolve).once('error', reject));
    await within(stage.timeoutMs, 'a WebSocket handshake', opened);
    const selected = connection.#socket.protocol;
    check(selected === SUBPROTOCOL || !protocols.includes(SUBPROTOCOL), SUBPROTOCOL, show(selected), 'WS-1');
    return connection;
  }

  say(text: string): void {
    this.#stage.note('→', text);
    this.#socket.send(text);
  }

  send(id: number, frame: Frame, withId = true): void {
    this.#stage.note('→', describeFrame(frame));
    this.#socket.send(Buffer.concat([varint(id), encodeFrame(frame, withId)]));
  }

  attach(name: string, request: AttachRequest): Attachment {
    const id = ++this.#lastId;
    const events = new Inbox(this.#stage, name);
    this.#open.set(id, { events, impliedId: request.from?.objectId });
    this.say(JSON.stringify({ ...request, id }));
    return {
      events,
      answers: events,
      connection: this.events,
      send: (frames, leaveOutIds) => {
        for (const frame of frames) this.send(id, frame, !leaveOutIds);
      },
      // A case closes an attachment only while nothing is on its way, so any later frame breaks the rule.
      close: () => {
        this.#open.delete(id);
        this.say(JSON.stringify({ op: 'close', id }));
      },
      pause: (paused) => (paused ? this.#socket.pause() : this.#socket.resume()),
    };
  }

  #inboxes(): Inbox[] {
    return [this.events, ...[...this.#open.values()].map(({ events }) => events)];
  }

  #withHandle(handle: number): Open | undefined {
    return [...this.#open.values()].find((open) => open.handle === handle);
  }

  #readText(text: string): void {
    const event = readControl(text);
    if (!event) return;
    const open = this.#open.get(event.id);
    if (open && event.op === 'attached') {
      const free = event.handle !== undefined && !this.#withHandle(event.handle);
      check(free, 'attached, with a handle that is not in use', text, 'WS-2');
      open.handle = event.handle;
      open.impliedId ??= event.head?.objectId;
    }
    if (event.op === 'error') this.#open.delete(event.id);
    (open?.events ?? this.events).push(event);
    // The attachments hear why their connection ends.
    if (event.op === 'error' && !event.id) for (const { events } of this.#open.values()) events.push(event);
  }

  #readFrame(data: Buffer): void {
    const cursor = new Cursor(data);
    const handle = cursor.varint();
    const open = this.#withHandle(handle);
    const waiting = [...this.#open.values()].some((each) => each.handle === undefined);
    check(open, 'frames of open attachments only', `a frame with the handle ${handle}`, waiting ? 'WS-2' : 'WS-6');
    const bytes = cursor.take();
    const frame = decodeFrame(bytes, open.impliedId);
    check(spellsOutId(bytes) || !isWhole(frame), 'a whole frame with its object id', 'one without', 'WS-8');
    open.impliedId = pointOf(frame).objectId;
    open.events.push({ op: 'frame', frame });
  }
}

export function websocketLink(url: URL): Link {
  return async (stage, requests) => {
    const connection = await Connection.open(stage, url);
    return [...requests].map(([name, request]) => connection.attach(name, request));
  };
}
