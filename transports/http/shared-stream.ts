import { SdspError } from '../../sdk/errors.ts';
import type { Frame, Position } from '../../sdk/frames/frame.ts';
import { DEFAULT_LIMITS, type Limits } from '../../sdk/limits.ts';
import { onWake } from '../../sdk/retry.ts';
import type { ChannelInfo, ResetReason } from '../../sdk/transport.ts';
import type { Endpoint } from '../client/endpoint.ts';
import { httpError } from '../client/http-error.ts';
import { startWatchdog, type Watchdog } from '../client/watchdog.ts';
import { type AttachMessage, fromWireError, type RelayMessage } from '../wire/messages.ts';
import { CatchUp } from './catch-up.ts';
import type { StreamCodec } from './codec.ts';
import { networkError, type Poster, shortText } from './requests.ts';

/** A member that has left costs only the bytes of its frames, so others who come or go may share its reopening. */
const LEAVING_MS = 1000;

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

/**
 * One HTTP response that carries all of a transport's attachments. The request names them all, so any relay behind
 * a load balancer can answer it, and a change of members is a new request that resumes each from its point.
 */
export class SharedStream {
  #endpoint: Endpoint;
  #codec: StreamCodec;
  #post: Poster;
  #members = new Set<Member>();
  /** The request that is under way. A member's id is its place in the list, from 1. */
  #current: { members: Member[]; abort: AbortController; catchUp: CatchUp } | undefined;
  /** Set while a newcomer waits for the request to catch up. */
  #stale = false;
  #reopening: ReturnType<typeof setTimeout> | undefined;
  #leaving: ReturnType<typeof setTimeout> | undefined;
  #unlisten: (() => void) | undefined;

  constructor(endpoint: Endpoint, codec: StreamCodec, post: Poster) {
    this.#endpoint = endpoint;
    this.#codec = codec;
    this.#post = post;
  }

  join(member: Member): void {
    this.#members.add(member);
    // A response cannot be pinged, so after a change of network the way to test it is to replace it.
    this.#unlisten ??= onWake(() => globalThis.document?.hidden || this.#reopen());
    this.#outdate();
  }

  leave(member: Member): void {
    if (!this.#members.delete(member)) return;
    this.#current?.catchUp.forget(this.#current.members.indexOf(member) + 1);
    this.#leaving ??= setTimeout(() => this.#outdate(), LEAVING_MS);
    if (this.#members.size) this.#reopenIfDue();
    else this.#reopen();
  }

  /** Ends one attachment from this side. */
  expel(member: Member, error: SdspError): void {
    if (!this.#members.has(member)) return;
    this.leave(member);
    member.detached(error);
  }

  #outdate(): void {
    this.#stale = true;
    this.#reopenIfDue();
  }

  #reopenIfDue(): void {
    const current = this.#current;
    if (this.#stale && (!current || current.abort.signal.aborted || current.catchUp.isOver)) this.#reopen();
  }

  /** Waits a moment, so that members who come or go together cost one request. */
  #reopen(): void {
    this.#reopening ??= setTimeout(() => {
      clearTimeout(this.#leaving);
      this.#current?.abort.abort();
      this.#current = this.#reopening = this.#leaving = undefined;
      this.#stale = false;
      if (this.#members.size) this.#open();
      else {
        this.#unlisten?.();
        this.#unlisten = undefined;
      }
    });
  }

  async #open(): Promise<void> {
    const abort = new AbortController();
    const { signal } = abort;
    const { name } = this.#endpoint;
    const members = [...this.#members];
    const fail = (cause: SdspError): void => {
      if (signal.aborted) return;
      abort.abort();
      const error = this.#endpoint.lost(cause);
      for (const member of members) this.expel(member, error);
      this.#reopenIfDue();
    };
    const watchdog = startWatchdog(() => fail(new SdspError('timeout', `No connection to ${name}: it is silent`)));
    signal.addEventListener('abort', () => watchdog.close());
    const catchUp = new CatchUp();
    const requests = (): AttachMessage[] =>
      members.flatMap((member, at) => {
        if (!this.#members.has(member)) return [];
        const request = { ...member.request(), id: at + 1 } as AttachMessage;
        catchUp.asked(request);
        return request;
      });
    this.#current = { members, abort, catchUp };
    try {
      const response = await this.#post({
        path: 'stream',
        headers: { accept: this.#codec.mediaType, 'content-type': 'application/json' },
        body: () => JSON.stringify(requests()),
        signal,
      });
      const { status, headers, body } = response;
      const type = headers.get('content-type') ?? '';
      if (status !== 200 || !body || !type.toLowerCase().startsWith(this.#codec.mediaType)) {
        throw httpError(name, { status, header: (field) => headers.get(field), body: await shortText(response) });
      }
      const parse = this.#parser(type, members, catchUp, watchdog, fail);
      const reader = body.getReader();
      for (let chunk = await reader.read(); chunk.value && !signal.aborted; chunk = await reader.read()) {
        watchdog.heard();
        parse(chunk.value);
        this.#reopenIfDue();
      }
      throw new SdspError('disconnected', `No connection to ${name}: the stream ended`);
    } catch (error) {
      fail(networkError(name, error));
    }
  }

  #parser(
    type: string,
    members: Member[],
    catchUp: CatchUp,
    watchdog: Watchdog,
    fail: (error: SdspError) => void,
  ): (chunk: Uint8Array) => void {
    const memberOf = (id: number): Member | undefined =>
      this.#members.has(members[id - 1]) ? members[id - 1] : undefined;
    const limits = { ...DEFAULT_LIMITS };
    for (const member of members) {
      limits.maxObjectBytes = Math.max(limits.maxObjectBytes, member.limits.maxObjectBytes);
      limits.maxHeaderBytes = Math.max(limits.maxHeaderBytes, member.limits.maxHeaderBytes);
    }
    const attached = new Set<number>();
    const control = (message: RelayMessage): void => {
      catchUp.paused(performance.now());
      const member = 'id' in message ? memberOf(message.id as number) : undefined;
      if (message.op === 'heartbeat' && members.some((any) => this.#members.has(any)))
        watchdog.expectEvery(message.intervalMs);
      else if (message.op === 'reset') member?.reset?.(message.reason);
      else if (message.op === 'moved') member?.moved?.(message.head);
      else if (message.op === 'attached') {
        this.#endpoint.failures = 0;
        attached.add(message.id);
        catchUp.attached(message.id, message.head);
        member?.attached(message);
      } else if (message.op === 'error') {
        if (!message.id) fail(fromWireError(message));
        else if (member) this.expel(member, this.#endpoint.refused(fromWireError(message), attached.has(message.id)));
      }
    };
    return this.#codec.parser(type, limits, {
      control,
      frame: (id, decode, bytes) => {
        const member = memberOf(id);
        catchUp.paused(performance.now());
        if (!member) return;
        try {
          const frame = decode(member.limits);
          catchUp.received(id, frame);
          member.frame(frame, bytes);
        } catch (error) {
          const { code = 'invalid-frame', message } = error as SdspError;
          this.expel(member, new SdspError(code, message, { retryable: code === 'invalid-frame' }));
        }
      },
    });
  }
}
