import { SdspError, toSdspError } from '../errors.ts';
import { type Frame, markOf, type Position } from '../frames/frame.ts';
import type { Limits } from '../limits.ts';
import { type Applied, applyFrame } from '../object/apply-frame.ts';
import type { Copy } from '../object/copy.ts';
import { Sources } from '../object/sources.ts';
import { retryAfter } from '../retry.ts';
import { type Arrival, Inbox } from '../sequence/inbox.ts';
import type { RecoveryPoint, ResetReason, Subscription } from '../transport.ts';
import type { SubscriberOptions, SubscriberStatus } from './types.ts';

export interface FollowerOwner {
  /** A verified copy is the new one. */
  update(applied: Applied, arrival: Arrival, reset: ResetReason | undefined): void;
  /** On `failed`, the owner calls `close`. */
  status(status: SubscriberStatus, error?: SdspError): void;
  /** Something went wrong, and is being recovered from. */
  error(error: SdspError): void;
  /** While true, frames wait. `drain` takes them up again. */
  full(): boolean;
}

export interface Follower {
  drain(): void;
  close(): void;
}

/** Keeps a verified copy in step with a channel, from `restored` on, through every fault that can be recovered from. */
export function follow(
  options: SubscriberOptions,
  limits: Limits,
  restored: Copy | undefined,
  owner: FollowerOwner,
): Follower {
  const { transport, channel, delivery = 'every' } = options;
  const resumable = transport.level !== 'pipe';
  const sources = new Sources(options, limits);
  let copy = restored;
  /** Replaced when the flow of frames starts over, which voids the work on any frame from before. */
  let inbox: Inbox;
  let subscription: Subscription | undefined;
  let attached = false;
  /** Set while the next attachment is being waited for. */
  let cancelRetry: (() => void) | undefined;
  /** Attachments since the copy was last up to date. */
  let attempts = 0;
  /** Frames in a row that did not apply. One may be damage in transit; after two, the copy itself is suspect. */
  let failures = 0;
  /** The head that the transport announced, until the copy has reached it. */
  let goal: Position | undefined;
  /** What to resume from while there is no copy. */
  let start: RecoveryPoint | undefined;
  let reset: Arrival['reset'];
  let draining = false;
  let closed = false;

  function attach(): void {
    cancelRetry = undefined;
    subscription = transport.subscribe(channel, {
      delivery,
      limits,
      recoveryPoint: startOver,
      attached({ head }) {
        attached = true;
        goal = !reset && markOf(copy) === markOf(head) && copy?.checksum === head?.checksum ? undefined : head;
        if (!head) start = { serial: -1 };
        drain();
      },
      reset(reason) {
        reset = reason;
      },
      frame(frame, bytes) {
        // The log holds what does not fit here; the subscription is made again once the inbox is empty.
        if (!inbox.add({ frame, bytes, reset }) && resumable) detach();
        reset = undefined;
        drain();
      },
      damaged: owner.error,
      detached: (error) => attachLater(error, error.retryable ? 'reconnecting' : 'failed'),
    });
  }

  function attachLater(error: SdspError, status: SubscriberStatus): void {
    detach();
    cancelRetry = retryAfter(error, attempts++, attach);
    owner.status(status, error);
  }

  function detach(): void {
    cancelRetry?.();
    subscription?.close();
    subscription = undefined;
    attached = false;
  }

  function startOver(): RecoveryPoint | undefined {
    inbox = new (transport.pipeRules?.Inbox ?? Inbox)(limits.maxObjectBytes);
    sources.abort();
    reset = failures > 1 ? 'asked' : undefined;
    if (reset) return undefined;
    return copy ? { objectId: copy.objectId, serial: copy.serial, checksum: copy.checksum } : start;
  }

  async function drain(): Promise<void> {
    if (draining) return;
    draining = true;
    while (!closed && !owner.full()) {
      const from = inbox;
      const arrival = inbox.take(copy);
      if (!arrival) {
        settle();
        break;
      }
      sources.fetched = 0;
      try {
        const applied = await applyFrame(copy, arrival.frame, sources);
        arrival.bytes += sources.fetched;
        if (from === inbox) advance(applied, arrival);
      } catch (error) {
        if (from === inbox) recover(toSdspError(error, 'invalid-frame', 'Malformed frame'), arrival.frame);
      }
    }
    draining = false;
  }

  function advance(applied: Applied, arrival: Arrival): void {
    const { objectId, serial } = applied.copy;
    let reason = arrival.reset === 'asked' ? undefined : arrival.reset;
    if (copy?.objectId !== objectId) reason = copy && 'new-object';
    else if (serial <= copy.serial) reason ??= 'diverged';
    if (objectId !== goal?.objectId || serial >= goal.serial) goal = undefined;
    copy = applied.copy;
    failures = 0;
    inbox.gap = false;
    owner.update(applied, arrival, reason);
  }

  /** The inbox has nothing more that fits. */
  function settle(): void {
    if (!subscription) {
      if (!cancelRetry) attach();
    } else if (inbox.gap && resumable) recover(new SdspError('gap', 'A frame is missing'));
    else if (attached) {
      // Only the head counts as success: an epoch's snapshot may apply each time, and a delta after it fail each time.
      if (!goal) attempts = 0;
      owner.status(inbox.gap || goal ? 'syncing' : 'live');
    }
  }

  function recover(error: SdspError, frame?: Frame): void {
    // Damage can look like a size over the limit. So that is final only when a whole object shows it after another
    // failure, and never on a pipe, which anyone may write to.
    const final = (failures && !frame?.format ? /^(unsupported|limit|location)/ : /^unsupported-format/).test(
      error.code,
    );
    if (!final) owner.error(error);
    if (closed || !(final || resumable)) return;
    failures++;
    startOver();
    attachLater(error, final ? 'failed' : 'syncing');
  }

  startOver();
  attach();
  return {
    drain,
    close() {
      closed = true;
      detach();
      startOver();
    },
  };
}
