import type { SdspError } from '../../sdk/errors.ts';
import { onWake } from '../../sdk/retry.ts';
import type { Endpoint } from '../client/endpoint.ts';
import type { StreamCodec } from './codec.ts';
import type { Poster } from './requests.ts';
import { type Member, type RequestOwner, StreamRequest } from './stream-request.ts';

/** A member that has left costs only the bytes of its frames, so others who come or go may share its reopening. */
const LEAVING_MS = 1000;
/** How long a newcomer waits for others to catch up before it gets a request beside theirs. */
const PATIENCE_MS = 500;
/** Half of what a browser opens to one host over HTTP/1.1. */
const MAX_REQUESTS = 3;

type Timer = ReturnType<typeof setTimeout>;

/**
 * One HTTP response that carries all of a transport's attachments. The request names them all, so any relay behind
 * a load balancer can answer it, and a change of members is a new request that resumes each from its point.
 *
 * A request is replaced only once its members have caught up, or changes that come faster than a round trip would
 * starve them. While one takes long, the newcomers have another, and the two then become one.
 */
export class SharedStream implements RequestOwner {
  readonly endpoint: Endpoint;
  readonly codec: StreamCodec;
  readonly post: Poster;
  #members = new Set<Member>();
  #requests: StreamRequest[] = [];
  /** Whether the members have changed since the last request was made, and whether long ago. */
  #change: 'new' | 'overdue' | undefined;
  #patience: Timer | undefined;
  #leaving: Timer | undefined;
  #reopening: Timer | undefined;
  #unlisten: (() => void) | undefined;

  constructor(endpoint: Endpoint, codec: StreamCodec, post: Poster) {
    this.endpoint = endpoint;
    this.codec = codec;
    this.post = post;
  }

  join(member: Member): void {
    this.#members.add(member);
    this.#unlisten ??= onWake(() => globalThis.document?.hidden || this.#startOver());
    this.#changed('new');
    this.#patience ??= setTimeout(() => this.#changed('overdue'), PATIENCE_MS);
  }

  leave(member: Member): void {
    if (!this.#members.delete(member)) return;
    for (const request of this.#requests) request.drop(member);
    this.#leaving ??= setTimeout(() => this.#changed('new'), LEAVING_MS);
    if (this.#members.size) this.progressed();
    else this.#changed('new');
  }

  /** Ends one attachment from this side. */
  expel(member: Member, error: SdspError): void {
    if (!this.#members.has(member)) return;
    this.leave(member);
    member.detached(error);
  }

  progressed(): void {
    const behind = this.#requests.filter(({ isBehind }) => isBehind).length;
    const due = behind
      ? this.#change === 'overdue' && behind < MAX_REQUESTS
      : this.#change || this.#requests.length > 1;
    // It waits a moment, so that members who come or go together cost one request.
    if (due) this.#reopening ??= setTimeout(() => this.#reopen());
  }

  #changed(change: 'new' | 'overdue'): void {
    if (this.#change !== 'overdue') this.#change = change;
    this.progressed();
  }

  /** A response cannot be pinged, so after a change of network the way to test it is to replace it. */
  #startOver(): void {
    for (const request of this.#requests.splice(0)) request.end();
    this.#changed('new');
  }

  #reopen(): void {
    for (const timer of [this.#patience, this.#leaving]) clearTimeout(timer);
    this.#patience = this.#leaving = this.#reopening = undefined;
    for (const request of this.#requests) if (!request.isBehind) request.end();
    this.#requests = this.#requests.filter(({ isBehind }) => isBehind);
    // A request that stays may still carry a member that has left.
    this.#change = this.#requests.length ? 'new' : undefined;
    const members = [...this.#members].filter((member) => !this.#requests.some((request) => request.has(member)));
    if (members.length) this.#requests.push(new StreamRequest(this, members));
    if (this.#members.size) return;
    this.#unlisten?.();
    this.#unlisten = undefined;
  }
}
