import { SdspError } from '../../sdk/errors.ts';
import type { Frame, Position } from '../../sdk/frames/frame.ts';
import { DEFAULT_LIMITS, type Limits } from '../../sdk/limits.ts';
import type { ChannelInfo, ResetReason } from '../../sdk/transport.ts';
import type { Endpoint } from '../client/endpoint.ts';
import { httpError } from '../client/http-error.ts';
import { startWatchdog, type Watchdog } from '../client/watchdog.ts';
import { type AttachMessage, fromWireError, type RelayMessage } from '../wire/messages.ts';
import { CatchUp } from './catch-up.ts';
import type { StreamCodec } from './codec.ts';
import { networkError, type Poster, shortText } from './requests.ts';

/** One attachment on the stream. It may be attached many times, since the stream is opened anew when another joins. */
export interface Member {
  readonly limits: Limits;
  /** The fields of its attach message. */
  request(): object;
  attached(info: ChannelInfo): void;
  reset?(reason: ResetReason): void;
  moved?(head: Position): void;
  frame(frame: Frame, bytes: number): void;
  detached(error: SdspError): void;
}

export interface RequestOwner {
  readonly endpoint: Endpoint;
  readonly codec: StreamCodec;
  readonly post: Poster;
  expel(member: Member, error: SdspError): void;
  /** Part of the response has been read. */
  progressed(): void;
}

/** One `POST /stream` and its response, for a set of members that can only shrink. */
export class StreamRequest {
  #owner: RequestOwner;
  #members: Map<number, Member>;
  #ids: Map<Member, number>;
  #attached = new Set<number>();
  #catchUp = new CatchUp();
  #abort = new AbortController();
  #watchdog: Watchdog;

  constructor(owner: RequestOwner, members: readonly Member[]) {
    const silent = `No connection to ${owner.endpoint.name}: it is silent`;
    this.#owner = owner;
    this.#members = new Map(members.map((member, at) => [at + 1, member]));
    this.#ids = new Map(members.map((member, at) => [member, at + 1]));
    this.#watchdog = startWatchdog(() => this.#fail(new SdspError('timeout', silent)));
    this.#run().catch((error) => this.#fail(networkError(owner.endpoint.name, error)));
  }

  /** Whether replacing it now would set a member back. */
  get isBehind(): boolean {
    return !this.#catchUp.isOver;
  }

  has(member: Member): boolean {
    return this.#ids.has(member);
  }

  drop(member: Member): void {
    const id = this.#ids.get(member) ?? 0;
    this.#ids.delete(member);
    this.#members.delete(id);
    this.#catchUp.forget(id);
  }

  end(): void {
    this.#abort.abort();
    this.#watchdog.close();
  }

  #fail(cause: SdspError): void {
    if (this.#abort.signal.aborted) return;
    this.end();
    const error = this.#owner.endpoint.lost(cause);
    for (const member of this.#members.values()) this.#owner.expel(member, error);
  }

  #attachMessages(): AttachMessage[] {
    return [...this.#members].map(([id, member]) => {
      const message = { ...member.request(), id } as AttachMessage;
      this.#catchUp.asked(message);
      return message;
    });
  }

  async #run(): Promise<never> {
    const { endpoint, codec, post } = this.#owner;
    const { signal } = this.#abort;
    const limits = this.#largestLimits();
    const response = await post({
      path: 'stream',
      headers: { accept: codec.mediaType, 'content-type': 'application/json' },
      body: () => JSON.stringify(this.#attachMessages()),
      signal,
    });
    const { status, headers, body } = response;
    const type = headers.get('content-type') ?? '';
    if (status !== 200 || !body || !type.toLowerCase().startsWith(codec.mediaType)) {
      throw httpError(endpoint.name, {
        status,
        header: (field) => headers.get(field),
        body: await shortText(response),
      });
    }
    const parse = codec.parser(type, limits, {
      control: (message) => this.#obey(message),
      frame: (id, decode, bytes) => this.#deliver(id, decode, bytes),
    });
    const reader = body.getReader();
    for (let chunk = await reader.read(); chunk.value && !signal.aborted; chunk = await reader.read()) {
      this.#watchdog.heard();
      parse(chunk.value);
      this.#owner.progressed();
    }
    throw new SdspError('disconnected', `No connection to ${endpoint.name}: the stream ended`);
  }

  #largestLimits(): Limits {
    const limits = { ...DEFAULT_LIMITS };
    for (const member of this.#members.values()) {
      limits.maxObjectBytes = Math.max(limits.maxObjectBytes, member.limits.maxObjectBytes);
      limits.maxHeaderBytes = Math.max(limits.maxHeaderBytes, member.limits.maxHeaderBytes);
    }
    return limits;
  }

  #obey(message: RelayMessage): void {
    const { endpoint } = this.#owner;
    const member = 'id' in message ? this.#members.get(message.id as number) : undefined;
    if (message.op === 'heartbeat' && this.#members.size) this.#watchdog.expectEvery(message.intervalMs);
    else if (message.op === 'reset') member?.reset?.(message.reason);
    else if (message.op === 'moved') member?.moved?.(message.head);
    else if (message.op === 'attached') {
      endpoint.failures = 0;
      this.#attached.add(message.id);
      this.#catchUp.attached(message.id, message.head);
      member?.attached(message);
    } else if (message.op === 'error') {
      if (!message.id) this.#fail(fromWireError(message));
      else if (member)
        this.#owner.expel(member, endpoint.refused(fromWireError(message), this.#attached.has(message.id)));
    }
  }

  #deliver(id: number, decode: (limits: Limits) => Frame, bytes: number): void {
    const member = this.#members.get(id);
    if (!member) return;
    try {
      const frame = decode(member.limits);
      this.#catchUp.received(id, frame);
      member.frame(frame, bytes);
    } catch (error) {
      const { code = 'invalid-frame', message } = error as SdspError;
      this.#owner.expel(member, new SdspError(code, message, { retryable: code === 'invalid-frame' }));
    }
  }
}
