import { randomUUID } from 'node:crypto';
import type { Book } from '../core/book.ts';
import { CannotRun, check, type Message, Mismatch, show } from '../core/failure.ts';
import { Mailbox } from '../core/mailbox.ts';
import type { Scene, Stage } from '../core/scene.ts';
import { sealBinary, unseal } from '../wire/envelope.ts';
import { describeFrame, type Frame } from '../wire/frame.ts';
import type { Adapter } from './adapter.ts';
import { listen, relayRoutes } from './http-server.ts';
import { ScriptedLog } from './log.ts';
import type { Host, Peer, Refusal, Verdict } from './peer.ts';
import { Store } from './store.ts';
import { serveWebSockets } from './websocket-server.ts';

/** A publisher that does not wait for `attached` shows in this time. A slow one loses nothing by it. */
const ATTACH_DELAY_MS = 25;

export function describeReport({ event, base64, ...members }: Message): string {
  const size = typeof base64 === 'string' ? `, ${Buffer.byteLength(base64, 'base64')} bytes` : '';
  return `${event}${Object.keys(members).length ? ` ${show(members)}` : ''}${size}`;
}

/** One run of a case against a publisher or subscriber, in which the runner plays the relay or the pipe. */
export class ClientScene implements Scene, Host {
  readonly stage: Stage;
  readonly book: Book;
  readonly adapter: Adapter;
  /** The adapter's events, and an `attachment` or a `frame` event whenever one reaches the relay. */
  readonly reports: Mailbox<Message>;
  /** Attachments that wait for a step to answer them. */
  readonly arrivals: Mailbox<{ peer: Peer; at: number }>;
  readonly log = new ScriptedLog();
  readonly store: Store;
  /** Whether the log answers attachments, rather than the steps. */
  automatic = false;
  refusedAt = 0;
  #started = false;
  #peer: Peer | undefined;
  #release: () => void;

  private constructor(stage: Stage, adapter: Adapter, release: () => void) {
    this.stage = stage;
    this.book = stage.book;
    this.adapter = adapter;
    this.#release = release;
    this.reports = new Mailbox(stage.timeoutMs);
    this.arrivals = new Mailbox(stage.timeoutMs);
    this.store = new Store(this);
    adapter.listener = { push: (message) => this.#hear(message), fail: (error) => this.fail(error) };
  }

  /** `release` is called if the case leaves the adapter fit for another. */
  static async open(stage: Stage, adapter: Adapter, release: () => void): Promise<ClientScene> {
    const scene = new ClientScene(stage, adapter, release);
    const relay = relayRoutes(scene);
    const own = await listen(
      scene,
      (request, response, url) => scene.store.serve(response, url) || relay(request, response, url),
    );
    serveWebSockets(own.server, scene);
    const { origin: elsewhere } = await listen(scene, (...exchange) => scene.store.serveElsewhere(...exchange));
    Object.assign(stage.book.variables, { url: `${own.origin}/`, elsewhere, credential: randomUUID() });
    return scene;
  }

  get peer(): Peer {
    if (!this.#peer) throw new CannotRun('A case uses an attachment before its accept step');
    return this.#peer;
  }

  set peer(peer: Peer) {
    this.#peer = peer;
  }

  order(message: Message): void {
    const { op, token: _token, ...members } = message;
    this.stage.note('→', describeReport({ event: `order ${op}`, ...members }));
    this.adapter.order(message);
  }

  /** Has the adapter make its subscriber or publisher. */
  start(op: 'subscribe' | 'open', settings: Message): void {
    const { url, channel, credential: token } = this.book.variables;
    this.#started = true;
    this.order({ op, binding: this.stage.binding, url, channel, token, ...settings });
  }

  refuse(refusal: Omit<Refusal, 'message'>): void {
    this.stage.note('→', `error ${show(refusal)}`);
    this.refusedAt = performance.now();
    this.peer.refuse({ ...refusal, message: 'Refused by the case' });
  }

  /** Sends a frame on the attachment last accepted, or down the pipe. */
  send(frame: Frame, reset?: string): void {
    this.stage.note('→', `${reset ? `reset (${reset}) and ` : ''}${describeFrame(frame)}`);
    if (this.stage.binding !== 'pipe') this.peer.frame(frame, reset);
    else
      this.adapter.order({ op: 'message', base64: sealBinary(this.book.variables.channel, frame).toString('base64') });
  }

  arrived(peer: Peer, channel: unknown): void {
    this.stage.note('←', `attachment ${show(peer.request)}`);
    this.#checkChannel(channel);
    this.reports.push({ event: 'attachment', peer });
    if (this.automatic) {
      const timer = setTimeout(() => this.log.serve(peer), ATTACH_DELAY_MS);
      this.stage.defer(() => clearTimeout(timer));
    } else this.arrivals.push({ peer, at: performance.now() });
  }

  published(frame: Frame): Verdict {
    this.stage.note('←', describeFrame(frame));
    const verdict = this.log.publish(frame);
    if (verdict !== 'accepted') this.stage.note('→', verdict === 'lost' ? 'the connection is cut' : verdict.code);
    this.reports.push({ event: 'frame' });
    return verdict;
  }

  fail(error: unknown): void {
    this.reports.fail(error);
    this.arrivals.fail(error);
  }

  /** The next event of one of these kinds. */
  next(expected: string, kinds: string[]): Promise<Message> {
    return this.reports.next(expected, ({ event }) => kinds.includes(event));
  }

  /** Closes the publisher or subscriber, which must have nothing more to give. */
  async stop(): Promise<void> {
    this.#started = false;
    this.order({ op: 'close' });
    const report = await this.next('closed', ['closed', 'update']);
    check(report.event === 'closed', 'no further update', describeReport(report));
  }

  async finish(): Promise<void> {
    if (this.#started) await this.stop();
    this.#release();
  }

  #checkChannel(channel: unknown): void {
    const expected = this.book.variables.channel;
    if (channel !== expected) throw new Mismatch(`the channel ${show(expected)}`, show(channel), 'CHAN-1');
  }

  #hear(message: Message): void {
    if (message.event !== 'message') {
      this.stage.note('←', describeReport(message));
      this.reports.push(message);
      return;
    }
    const { channel, frame } = unseal(Buffer.from(String(message.base64), 'base64'));
    this.#checkChannel(channel);
    this.published(frame);
  }
}
