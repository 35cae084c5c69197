import { openSocket } from '#socket';
import { SdspError, toSdspError } from '../../sdk/errors.ts';
import { decodeFrame } from '../../sdk/frames/binary.ts';
import { Cursor } from '../../sdk/frames/cursor.ts';
import type { AttachmentListener, SubscriptionListener } from '../../sdk/transport.ts';
import type { Endpoint } from '../client/endpoint.ts';
import { Watchdog } from '../client/watchdog.ts';
import { fromWireError, type RelayMessage } from '../wire/messages.ts';
import type { Socket } from './socket.ts';

export interface Attachment {
  listener: AttachmentListener & Partial<SubscriptionListener>;
  /** The fields of its attach message, asked for when that is sent. */
  request(): object;
  /** The object id of a frame that spells out none. */
  objectId?: string;
  attached?: boolean;
  acknowledged?(): void;
}

/** One WebSocket and the attachments on it. It is not used again once it has ended. */
export class Connection {
  ended = false;
  readonly socket: Socket | undefined;
  #endpoint: Endpoint;
  #attachments = new Map<number, Attachment>();
  /** The attachment id for each of the relay's handles. */
  #handles = new Map<number, number>();
  #lastId = 0;
  #open: Promise<void>;
  #watchdog: Watchdog;

  constructor(endpoint: Endpoint, maxPayloadBytes: () => number) {
    const lose = (code: 'timeout' | 'disconnected', why: string): void =>
      this.#end(new SdspError(code, `No connection to ${endpoint.name}: ${why}`));
    let opened = (): void => {};
    this.#endpoint = endpoint;
    this.#open = new Promise((resolve) => {
      opened = resolve;
    });
    this.#watchdog = new Watchdog(
      () => lose('timeout', 'it is silent'),
      () => this.#send({ op: 'ping' }),
    );
    try {
      this.socket = openSocket(endpoint.url.href.replace('http', 'ws'), {
        maxPayloadBytes,
        opened,
        heard: () => this.#watchdog.heard(),
        message: (data) => this.#receive(data),
        closed: (why) => (typeof why === 'string' ? lose('disconnected', why) : this.#end(why)),
      });
    } catch (error) {
      // A browser throws on ws: from an https: page.
      queueMicrotask(() => this.#end(toSdspError(error, 'protocol-error', 'Cannot open a WebSocket')));
    }
  }

  attach(attachment: Attachment): number {
    const id = ++this.#lastId;
    this.#attachments.set(id, attachment);
    this.#open.then(this.#endpoint.token).then(
      (token) => this.#attachments.has(id) && this.#send({ ...attachment.request(), id, token }),
      (error) => this.#refuse(id, error),
    );
    return id;
  }

  detach(id: number): void {
    if (!this.#attachments.delete(id)) return;
    this.#send({ op: 'close', id });
    // The SDK may attach again at once.
    queueMicrotask(() => this.#attachments.size || this.#end());
  }

  #send(message: object): void {
    this.socket?.send(JSON.stringify(message));
  }

  #refuse(id: number, error: SdspError): void {
    const attachment = this.#attachments.get(id);
    this.detach(id);
    attachment?.listener.detached(error);
  }

  #receive(data: string | Uint8Array): void {
    if (this.ended) return;
    this.#watchdog.heard();
    try {
      if (typeof data === 'string') this.#control(JSON.parse(data));
      else this.#frame(data);
    } catch (cause) {
      this.#end(new SdspError('protocol-error', 'The relay sent a malformed message', { cause, retryable: true }));
    }
  }

  #frame(data: Uint8Array): void {
    const cursor = new Cursor(data);
    const id = this.#handles.get(cursor.varint());
    if (!id) throw new RangeError('unknown handle');
    const attachment = this.#attachments.get(id);
    if (!attachment) return;
    try {
      const frame = decodeFrame(cursor, attachment.listener.limits, attachment.objectId);
      attachment.objectId = frame.objectId;
      attachment.listener.frame(frame, data.length);
    } catch (error) {
      const { code, message } = error as SdspError;
      this.#refuse(id, new SdspError(code, message, { retryable: code === 'invalid-frame' }));
    }
  }

  #control(message: RelayMessage): void {
    const { id } = message as { id: number };
    const attachment = this.#attachments.get(id);
    switch (message.op) {
      case 'heartbeat':
        this.#watchdog.expectEvery(message.intervalMs);
        break;
      case 'attached':
        this.#endpoint.failures = 0;
        this.#handles.set(message.handle as number, id);
        if (!attachment) break;
        attachment.attached = true;
        attachment.objectId ??= message.head?.objectId;
        attachment.listener.attached(message);
        break;
      case 'reset':
        attachment?.listener.reset?.(message.reason);
        break;
      case 'ack':
        attachment?.acknowledged?.();
        break;
      case 'error':
        if (id) this.#refuse(id, this.#endpoint.refused(fromWireError(message), attachment?.attached));
        else this.#end(fromWireError(message));
    }
  }

  #end(cause?: SdspError): void {
    if (this.ended) return;
    this.ended = true;
    this.#watchdog.stop();
    this.socket?.close();
    if (!cause) return;
    const error = this.#endpoint.lost(cause);
    for (const id of this.#attachments.keys()) this.#refuse(id, error);
  }
}
