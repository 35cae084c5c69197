import { SdspError, toSdspError } from '../errors.ts';
import { markOf, type Position } from '../frames/frame.ts';
import type { Limits } from '../limits.ts';
import { type Applied, applyFrame } from '../object/apply-frame.ts';
import type { Copy } from '../object/copy.ts';
import { Sources } from '../object/sources.ts';
import { retryAfter } from '../retry.ts';
import { type Arrival, Inbox } from '../sequence/inbox.ts';
import type { RecoveryPoint, ResetReason, Subscription } from '../transport.ts';
import type { SubscriberOptions, SubscriberStatus } from './types.ts';

export interface FollowerOwner {
  /** A verified copy took the place of `before`. */
  advanced(applied: Applied, arrival: Arrival, before: Copy | undefined, reset: ResetReason | undefined): void;
  status(status: SubscriberStatus, error?: SdspError): void;
  /** Something went wrong, and is being recovered from. */
  warn(error: SdspError): void;
  /** While true, frames wait. `drain()` takes them up again. */
  busy(): boolean;
}

/** Keeps a verified copy in step with a channel, through every fault that can be recovered from. */
export class Follower {
  copy: Copy | undefined;
  #options: SubscriberOptions;
  #owner: FollowerOwner;
  #sources: Sources;
  #resumable: boolean;
  /** Replaced when the flow of frames starts over, which voids the work on any frame from before. */
  #inbox!: Inbox;
  #subscription: Subscription | undefined;
  #attached = false;
  /** Set while the next attachment is being waited for. */
  #cancelRetry: (() => void) | undefined;
  /** Attachments since the copy was last up to date. */
  #attempts = 0;
  /** The head that the transport announced, until the copy has reached it. */
  #goal: Position | undefined;
  #sawEmpty = false;
  /** Frames in a row that did not apply. One may be damage in transit; after two, the copy itself is suspect. */
  #failures = 0;
  #reset: Arrival['reset'];
  #draining = false;
  #stopped = false;

  constructor(options: SubscriberOptions, limits: Limits, owner: FollowerOwner) {
    this.#options = options;
    this.#owner = owner;
    this.#resumable = options.transport.level !== 'pipe';
    this.#sources = new Sources(options, limits);
    this.#startOver();
  }

  attach(): void {
    const { transport, channel, delivery = 'every' } = this.#options;
    this.#cancelRetry = undefined;
    this.#subscription = transport.subscribe(channel, {
      delivery,
      limits: this.#sources.limits,
      recoveryPoint: () => this.#startOver(),
      attached: ({ head }) => {
        const { copy } = this;
        const current = !this.#reset && markOf(copy) === markOf(head) && copy?.checksum === head?.checksum;
        this.#attached = true;
        this.#goal = current ? undefined : head;
        this.#sawEmpty ||= !head;
        this.drain();
      },
      reset: (reason) => {
        this.#reset = reason;
      },
      frame: (frame, bytes) => {
        // The log holds what does not fit here; the subscription is made again once the inbox is empty.
        if (!this.#inbox.add({ frame, bytes, reset: this.#reset }) && this.#resumable) this.#detach();
        this.#reset = undefined;
        this.drain();
      },
      damaged: this.#owner.warn,
      detached: (error) => this.#attachLater(error, error.retryable ? 'reconnecting' : 'failed'),
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelRetry?.();
    this.#detach();
    this.#startOver();
  }

  async drain(): Promise<void> {
    if (this.#draining) return;
    this.#draining = true;
    while (!this.#stopped && !this.#owner.busy()) {
      const inbox = this.#inbox;
      const arrival = inbox.take(this.copy);
      if (!arrival) {
        this.#settle();
        break;
      }
      this.#sources.fetched = 0;
      try {
        const applied = await applyFrame(this.copy, arrival.frame, this.#sources);
        arrival.bytes += this.#sources.fetched;
        if (inbox === this.#inbox) this.#advance(applied, arrival);
      } catch (error) {
        if (inbox === this.#inbox) this.#recover(toSdspError(error, 'invalid-frame', 'Malformed frame'));
      }
    }
    this.#draining = false;
  }

  #startOver(): RecoveryPoint | undefined {
    const { copy } = this;
    const { maxObjectBytes } = this.#sources.limits;
    this.#inbox = this.#options.transport.pipeRules?.inbox(maxObjectBytes) ?? new Inbox(maxObjectBytes);
    this.#sources.abort();
    this.#reset = this.#failures > 1 ? 'asked' : undefined;
    if (this.#reset) return undefined;
    if (copy) return { objectId: copy.objectId, serial: copy.serial, checksum: copy.checksum };
    return this.#sawEmpty ? { serial: -1 } : undefined;
  }

  #advance(applied: Applied, arrival: Arrival): void {
    const before = this.copy;
    const { copy } = applied;
    let reset = arrival.reset === 'asked' ? undefined : arrival.reset;
    if (before?.objectId !== copy.objectId) reset = before && 'new-object';
    else if (copy.serial <= before.serial) reset ??= 'diverged';
    this.copy = copy;
    if (copy.objectId !== this.#goal?.objectId || copy.serial >= this.#goal.serial) this.#goal = undefined;
    this.#failures = 0;
    // On a pipe without rules of its own, a whole object is what closes a gap.
    this.#inbox.gap &&= this.#resumable;
    this.#owner.advanced(applied, arrival, before, reset);
  }

  /** The inbox has nothing more that fits. */
  #settle(): void {
    const { gap } = this.#inbox;
    if (!this.#subscription) {
      if (!this.#cancelRetry) this.attach();
    } else if (gap && this.#resumable) this.#recover(new SdspError('gap', 'A frame is missing; resyncing'));
    else if (this.#attached) {
      // Only the head counts as success: an epoch's snapshot may apply each time, and a delta after it fail each time.
      if (!this.#goal) this.#attempts = 0;
      this.#owner.status(gap || this.#goal ? 'syncing' : 'live');
    }
  }

  #recover(error: SdspError): void {
    // Damage in transit can look like a size over the limit, and anyone may write to a pipe. So these end the
    // subscription only when they come twice.
    const final =
      error.code === 'unsupported-format' || (this.#failures && /^(unsupported|limit|location)/.test(error.code));
    if (!final) this.#owner.warn(error);
    if (!final && (!this.#resumable || this.#stopped)) return;
    this.#failures++;
    this.#startOver();
    this.#attachLater(error, final ? 'failed' : 'syncing');
  }

  /** A status of `failed` has the owner call `stop`. */
  #attachLater(error: SdspError, status: SubscriberStatus): void {
    this.#detach();
    this.#cancelRetry?.();
    this.#cancelRetry = retryAfter(error, this.#attempts++, () => this.attach());
    this.#owner.status(status, error);
  }

  #detach(): void {
    this.#subscription?.close();
    this.#subscription = undefined;
    this.#attached = false;
  }
}
