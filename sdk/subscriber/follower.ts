import { SdspError, toSdspError } from '../errors.ts';
import { isWhole, markOf, type Position } from '../frames/frame.ts';
import type { Limits } from '../limits.ts';
import { type Applied, type ApplyContext, applyFrame } from '../object/apply-frame.ts';
import type { Copy } from '../object/copy.ts';
import { WELL_KNOWN } from '../object/decoders.ts';
import { loadLocation } from '../object/locations.ts';
import { Retry } from '../retry.ts';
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
  #context: ApplyContext;
  #resumable: boolean;
  #inbox: Inbox;
  #retry = new Retry();
  #subscription: Subscription | undefined;
  #attached = false;
  /** The head that the transport announced, until the copy has reached it. */
  #goal: Position | undefined;
  #sawEmpty = false;
  /** Frames in a row that did not apply. One may be damage in transit; after two, the copy itself is suspect. */
  #failures = 0;
  #reset: Arrival['reset'];
  /** Aborted when the flow of frames starts over, which voids the work on any frame from before. */
  #flow = new AbortController();
  /** Bytes that the frame at hand took from storage. */
  #fetched = 0;
  #draining = false;
  #stopped = false;

  constructor(options: SubscriberOptions, limits: Limits, owner: FollowerOwner) {
    this.#options = options;
    this.#owner = owner;
    this.#resumable = options.transport.level !== 'pipe';
    this.#inbox = new Inbox(limits.maxObjectBytes);
    this.#context = {
      limits,
      formats: [...(options.formats ?? []), ...WELL_KNOWN],
      load: async (frame) => {
        const bytes = await loadLocation(frame, this.#context, { ...options, signal: this.#flow.signal });
        this.#fetched = bytes?.length ?? 0;
        return bytes;
      },
    };
  }

  attach(): void {
    const { transport, channel, delivery = 'every' } = this.#options;
    this.#subscription = transport.subscribe(channel, {
      delivery,
      limits: this.#context.limits,
      recoveryPoint: () => this.#startOver(),
      attached: ({ head }) => {
        const { copy } = this;
        const current = !this.#reset && markOf(copy) === markOf(head) && copy?.checksum === head?.checksum;
        this.#attached = true;
        this.#goal = current ? undefined : head;
        this.#sawEmpty ||= !head;
        if (!this.#goal) this.#retry.attempts = 0;
        this.drain();
      },
      reset: (reason) => {
        this.#reset = reason;
      },
      frame: (frame, bytes) => {
        const kept = this.#inbox.add({ frame, bytes, reset: this.#reset });
        this.#reset = undefined;
        // The log holds what does not fit here; the subscription is made again once the inbox is empty.
        if (!kept && this.#resumable) this.#detach();
        this.drain();
      },
      damaged: (error) => this.#owner.warn(error),
      detached: (error) => {
        this.#detach();
        if (error.retryable) this.#attachLater(error, 'reconnecting');
        else this.#owner.status('failed', error);
      },
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#retry.cancel();
    this.#detach();
    this.#startOver();
  }

  async drain(): Promise<void> {
    if (this.#draining) return;
    this.#draining = true;
    while (!this.#stopped && !this.#owner.busy()) {
      const arrival = this.#inbox.take(this.copy);
      if (!arrival) {
        this.#settle();
        break;
      }
      const { signal } = this.#flow;
      this.#fetched = 0;
      try {
        const applied = await applyFrame(this.copy, arrival.frame, this.#context);
        if (!signal.aborted) this.#advance(applied, { ...arrival, bytes: arrival.bytes + this.#fetched });
      } catch (error) {
        if (!signal.aborted) this.#recover(toSdspError(error, 'invalid-frame', 'A frame does not apply'));
      }
    }
    this.#draining = false;
  }

  #startOver(): RecoveryPoint | undefined {
    const { copy } = this;
    this.#inbox.clear();
    this.#flow.abort();
    this.#flow = new AbortController();
    this.#reset = this.#failures > 1 ? 'asked' : undefined;
    if (this.#reset) return undefined;
    if (copy) return { objectId: copy.objectId, serial: copy.serial, checksum: copy.checksum };
    return this.#sawEmpty ? { serial: -1 } : undefined;
  }

  #advance(applied: Applied, arrival: Arrival): void {
    const before = this.copy;
    const { copy } = applied;
    let reset = arrival.reset === 'asked' || !isWhole(arrival.frame) ? undefined : arrival.reset;
    if (before && before.objectId !== copy.objectId) {
      reset = 'new-object';
      if (!this.#resumable) this.#inbox.retire(before);
    } else if (before && copy.serial <= before.serial) reset ??= 'diverged';
    this.copy = copy;
    // Only the head counts as success: an epoch's snapshot may apply each time, and a delta after it fail each time.
    if (copy.objectId !== this.#goal?.objectId || copy.serial >= this.#goal.serial) {
      this.#goal = undefined;
      this.#retry.attempts = 0;
    }
    this.#failures = 0;
    this.#owner.advanced(applied, arrival, before, before && reset);
  }

  /** The inbox has nothing more that fits. */
  #settle(): void {
    const gap = this.#inbox.hasGap(this.copy);
    if (!this.#subscription) {
      if (!this.#retry.waiting) this.attach();
    } else if (gap && this.#resumable)
      this.#recover(new SdspError('gap', 'A frame is missing, so the copy is resynced'));
    else if (this.#attached)
      this.#owner.status(gap || this.#goal || !(this.#resumable || this.copy) ? 'syncing' : 'live');
  }

  #recover(error: SdspError): void {
    // Anyone may write to a pipe, so one frame that is out of bounds must not end the subscription.
    const final = this.#resumable ? /^(unsupported|limit|location)/ : /^unsupported-format/;
    if (final.test(error.code)) {
      this.#owner.status('failed', error);
      return;
    }
    this.#owner.warn(error);
    if (!this.#resumable || this.#stopped) return;
    this.#failures++;
    this.#detach();
    this.#startOver();
    this.#attachLater(error, 'syncing');
  }

  #attachLater(error: SdspError, status: SubscriberStatus): void {
    this.#retry.after(error, () => this.attach());
    this.#owner.status(status, error);
  }

  #detach(): void {
    this.#subscription?.close();
    this.#subscription = undefined;
    this.#attached = false;
  }
}
