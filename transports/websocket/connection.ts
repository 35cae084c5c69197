import { openSocket } from '#socket';
import { SdspError, toSdspError } from '../../sdk/errors.ts';
import { decodeFrame } from '../../sdk/frames/binary.ts';
import { Cursor } from '../../sdk/frames/cursor.ts';
import type { Frame } from '../../sdk/frames/frame.ts';
import type { Limits } from '../../sdk/limits.ts';
import type { Publication, PublicationListener, SubscriptionListener } from '../../sdk/transport.ts';
import type { Endpoint } from '../client/endpoint.ts';
import { startWatchdog } from '../client/watchdog.ts';
import { fromWireError, type RelayMessage } from '../wire/messages.ts';
import type { Socket } from './socket.ts';

/** Of one kind or the other. */
type Listener = SubscriptionListener & PublicationListener;

interface Attachment {
  listener: Listener;
  /** The object id of a received frame that spells out none. */
  objectId?: string;
  attached?: boolean;
  /** Of the messages that are not acknowledged yet. */
  sizes: number[];
}

export type Attach = (
  op: 'subscribe' | 'publish',
  channel: string,
  listener: SubscriptionListener | PublicationListener,
) => Publication;

/** Opens one WebSocket, and returns how to attach on it. It is not used again once it has called `ended`. */
export function connect(endpoint: Endpoint, ended: () => void): Attach {
  const attachments = new Map<number, Attachment>();
  /** The attachment id for each of the relay's handles. */
  const handles = new Map<number, number>();
  const watchdog = startWatchdog(
    () => lose('it is silent', 'timeout'),
    () => send({ op: 'ping' }),
  );
  let lastId = 0;
  let socket: Socket | undefined;
  let opened: Promise<void> | undefined;
  let over = false;

  const send = (message: object): void => socket?.send(JSON.stringify(message));

  function open(limits: Limits): Promise<void> {
    return new Promise((resolve) => {
      socket = openSocket(endpoint.url, limits, {
        opened: resolve,
        heard: watchdog.heard,
        message: receive,
        closed: lose,
      });
    });
  }

  function lose(why: SdspError | string, code: 'timeout' | 'disconnected' = 'disconnected'): void {
    end(why instanceof SdspError ? why : new SdspError(code, `No connection to ${endpoint.name}: ${why}`));
  }

  function end(cause?: SdspError): void {
    if (over) return;
    over = true;
    ended();
    watchdog.close();
    socket?.close();
    const error = cause && endpoint.lost(cause);
    for (const id of attachments.keys()) detach(id, error);
  }

  function detach(id: number, error?: SdspError): void {
    const attachment = attachments.get(id);
    if (!attachments.delete(id)) return;
    send({ op: 'close', id });
    // The SDK may attach again at once.
    queueMicrotask(() => attachments.size || end());
    if (error) attachment?.listener.detached(error);
  }

  function receive(data: string | Uint8Array): void {
    if (over) return;
    watchdog.heard();
    try {
      if (typeof data === 'string') obey(JSON.parse(data));
      else deliver(data);
    } catch (error) {
      lose(`${error}`);
    }
  }

  function deliver(data: Uint8Array): void {
    const cursor = new Cursor(data);
    const id = handles.get(cursor.varint()) as number;
    const attachment = attachments.get(id);
    if (!id) lose('bad handle');
    if (!attachment) return;
    let frame: Frame;
    try {
      frame = decodeFrame(cursor, attachment.listener.limits, attachment.objectId);
    } catch (error) {
      const { code, message } = error as SdspError;
      detach(id, new SdspError(code, message, { retryable: code === 'invalid-frame' }));
      return;
    }
    attachment.objectId = frame.objectId;
    attachment.listener.frame(frame, data.length);
  }

  function obey(message: RelayMessage): void {
    const { id } = message as { id: number };
    const attachment = attachments.get(id);
    if (message.op === 'heartbeat') watchdog.expectEvery(message.intervalMs);
    if (message.op === 'reset') attachment?.listener.reset(message.reason);
    if (message.op === 'moved') attachment?.listener.moved?.(message.head);
    if (message.op === 'ack') attachment?.listener.acknowledged(attachment.sizes.shift() as number);
    if (message.op === 'error') {
      if (id) detach(id, endpoint.refused(fromWireError(message), attachment?.attached));
      else end(fromWireError(message));
    }
    if (message.op === 'attached') {
      endpoint.failures = 0;
      handles.set(message.handle as number, id);
      if (!attachment) return;
      attachment.attached = true;
      attachment.objectId ??= message.head?.objectId;
      attachment.listener.attached(message);
    }
  }

  return (op, channel, given) => {
    const listener = given as Listener;
    const id = ++lastId;
    const attachment: Attachment = { listener, sizes: [] };
    let spelledId: string | undefined;
    attachments.set(id, attachment);
    socket?.allow?.(listener.limits);
    opened ??= open(listener.limits);
    opened.then(endpoint.token).then(
      (token) => {
        if (!attachments.has(id)) return;
        const { delivery, wantsObject: read } = listener;
        const from = listener.recoveryPoint?.();
        attachment.objectId = from?.objectId;
        send({ op, id, channel, token, from, delivery, read, watch: listener.moved && true });
      },
      // The token callback failed, or the runtime refused to open a socket, as a browser does for ws: on an https: page.
      (error) => (socket ? detach(id, error) : end(toSdspError(error, 'protocol-error', 'Cannot open a WebSocket'))),
    );
    return {
      close: () => detach(id),
      send(frame) {
        const message = listener.encode(id, frame, spelledId);
        spelledId = frame.objectId;
        attachment.sizes.push(message.length);
        socket?.send(message);
      },
    };
  };
}
