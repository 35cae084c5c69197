import { checkOptions, encodeText, noteStatus } from '#platform';
import { isBytes } from '../bytes.ts';
import { checkChannel } from '../channel.ts';
import { announce, EventEmitter } from '../emitter.ts';
import { quote, SdspError } from '../errors.ts';
import type { Format } from '../formats/format.ts';
import type { Operation } from '../formats/json-patch/apply.ts';
import { vcdiff } from '../formats/vcdiff/index.ts';
import { stringifyJson } from '../json/stringify.ts';
import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../limits.ts';
import { type Decoder, WELL_KNOWN } from '../object/decoders.ts';
import { frozen } from '../sequence/admit.ts';
import type { Stats } from '../stats.ts';
import { capture, captureText } from './capture.ts';
import type { Request, Step } from './encoder.ts';
import type { Job } from './outbox.ts';
import { Sender } from './sender.ts';
import type {
  PublisherEvents,
  PublisherLimits,
  PublisherOptions,
  PublisherStatus,
  PublishOptions,
  PublishResult,
} from './types.ts';

/** How long `close` waits for a transport that is out of reach. */
const CLOSE_PATIENCE_MS = 5000;

type Timer = ReturnType<typeof setTimeout>;

function checkFormat(format: Decoder): void {
  const known = WELL_KNOWN.some(({ name }) => name === format?.name);
  if (
    typeof format?.apply !== 'function' ||
    typeof format !== 'object' ||
    !(known || /^x-[a-z\d.-]{1,62}$/.test(format.name))
  ) {
    throw new SdspError(
      'invalid-argument',
      `${quote(typeof format === 'string' ? format : format?.name)} is not a format. Import one, such as jsonPatch from 'sdsp/json-patch', ` +
        'or give an object with diff, apply and a lower-case name that starts with x-',
    );
  }
}

/** Keeps a channel's subscribers in step with an object. */
export class Publisher<T = unknown> extends EventEmitter<PublisherEvents> {
  readonly channel: string;
  #type: string | undefined;
  #format: Format;
  #limits: PublisherLimits;
  #sender: Sender;
  #status: PublisherStatus = 'idle';
  #lastError: SdspError | undefined;
  #freezing: Promise<void> | undefined;
  /** On a pipe, the last snapshot and the freeze, which late joiners and those who lost them still need. */
  #farewell: Job[] = [];
  #freezeUnderWay = false;
  #closing: Promise<void> | undefined;
  #closed: (() => void) | undefined;
  #refreshTimer: Timer | undefined;
  #closeTimer: Timer | undefined;

  constructor(options: PublisherOptions) {
    super();
    checkOptions('Publisher', options);
    const { channel, format = vcdiff, checksum = 'crc32' } = options;
    this.#limits = withDefaults({ ...DEFAULT_LIMITS, maxQueued: 10_000, maxQueuedBytes: 268_435_456 }, options.limits);
    checkChannel(channel, this.#limits);
    checkFormat(format);
    if (!options.transport?.publish) throw new SdspError('invalid-argument', 'A Publisher needs a transport');
    if (![false, 'crc32', 'sha256'].includes(checksum)) {
      throw new SdspError('invalid-argument', `checksum is 'crc32', 'sha256' or false, not ${quote(checksum)}`);
    }
    this.channel = channel;
    this.#type = options.type;
    this.#format = format;
    this.#sender = new Sender(options, format, this.#limits, {
      status: (status, error) => this.#setStatus(status, error),
      warn: (error) => announce(this, 'error', error),
      progressed: () => this.#progressed(),
    });
  }

  /** The last serial that the transport accepted. */
  get serial(): number | undefined {
    return this.#sender.ledger.accepted?.position?.serial;
  }

  get status(): PublisherStatus {
    return this.#status;
  }

  get stats(): Stats {
    return { ...this.#sender.ledger.stats };
  }

  /** Captures `value` now, and resolves once the transport has accepted it. Calls stay in order without being awaited. */
  async publish(value: T, options: PublishOptions = {}): Promise<PublishResult> {
    this.#checkOpen();
    const content = capture(value, options.type ?? this.#type, this.#format, this.#limits);
    const { meta, location } = this.#labels(options);
    const request: Request = { kind: 'value', content, meta, location };
    return this.#submit(request, content.bytes.length);
  }

  /** Publishes a delta made elsewhere, after checking that it applies. An array is a JSON Patch unless a format says otherwise. */
  async publishDelta(
    delta: Uint8Array | string | readonly Operation[] | object,
    options: Omit<PublishOptions, 'type'> & { format?: Decoder } = {},
  ): Promise<PublishResult> {
    this.#checkOpen();
    const raw = typeof delta === 'string' || isBytes(delta);
    const given = options.format ?? (raw || this.#format.basis === 'value' ? this.#format : WELL_KNOWN[1]);
    checkFormat(given);
    // What subscribers would refuse is refused here.
    const decoder = WELL_KNOWN.find(({ name }) => name === given.name) ?? given;
    let bytes: Uint8Array;
    if (!raw) bytes = encodeText(stringifyJson(delta, this.#limits.maxJsonDepth + 2));
    else bytes = typeof delta === 'string' ? captureText(delta) : new Uint8Array(delta as Uint8Array);
    checkLimit('The delta', bytes.length, this.#limits, 'maxObjectBytes');
    return this.#submit({ kind: 'delta', delta: bytes, decoder, ...this.#labels(options) }, bytes.length);
  }

  /** Sends the whole object, which opens an epoch: `value`, or else the one last published. */
  async snapshot(value?: T, options: Omit<PublishOptions, 'location'> = {}): Promise<PublishResult> {
    this.#checkOpen();
    const content =
      value === undefined ? undefined : capture(value, options.type ?? this.#type, this.#format, this.#limits);
    return this.#submit({ kind: 'snapshot', content, ...this.#labels(options) }, content?.bytes.length ?? 0);
  }

  /** Ends the object for good, and lets go of the connection. */
  freeze(): Promise<void> {
    this.#freezing ??= this.#freeze().catch((error) => {
      this.#freezing = undefined;
      throw error;
    });
    return this.#freezing;
  }

  /** Waits for pending calls, then lets go of the connection. Those that cannot be sent within 5 seconds are rejected. */
  close(): Promise<void> {
    this.#closing ??= new Promise((resolve) => {
      this.#closed = resolve;
    });
    this.#progressed();
    return this.#closing;
  }

  async #freeze(): Promise<void> {
    this.#checkOpen();
    const sender = this.#sender;
    const jobs: Job[] = [];
    this.#freezeUnderWay = true;
    try {
      // A freeze that followed a lost snapshot would end an object that some subscribers never get.
      if (sender.isPipe) await this.#submit({ kind: 'refresh' }, 0, jobs);
      await this.#submit({ kind: 'freeze' }, 0, jobs);
    } finally {
      this.#freezeUnderWay = false;
      queueMicrotask(() => this.#progressed());
    }
    if (sender.isPipe) this.#farewell = jobs;
    else sender.stop(frozen());
    this.#setStatus('frozen');
  }

  #checkOpen(): void {
    if (this.#freezing) throw frozen();
    if (this.#closing) throw new SdspError('closed', 'The publisher is closed; make a new one');
  }

  #labels({ meta, location }: PublishOptions): Pick<Request, 'meta' | 'location'> {
    return { meta: meta === undefined ? undefined : stringifyJson(meta, this.#limits.maxJsonDepth), location };
  }

  #submit(request: Request, size: number, jobs?: Job[]): Promise<PublishResult> {
    let job!: Job;
    const result = new Promise<PublishResult>((resolve, reject) => {
      job = { request, size, resolve, reject, step: undefined, started: false };
    });
    const { outbox } = this.#sender;
    const waiting = request.kind === 'value' && outbox.replaceable;
    if (waiting) outbox.replace(waiting, job);
    else outbox.add(job);
    jobs?.push(job);
    this.#sender.wake();
    return result;
  }

  #progressed(): void {
    const idle = !this.#sender.outbox.jobs.length;
    if (this.#closing) {
      // A pipe's freeze is two calls, with an empty outbox between them.
      if (idle && !this.#freezeUnderWay) this.#finishClosing();
      else this.#closeTimer ??= this.#bePatient();
    } else if (idle && !this.#refreshTimer) this.#planRefresh();
  }

  #planRefresh(): void {
    const delay = this.#sender.refreshInMs;
    if (delay === Infinity) return;
    this.#refreshTimer = setTimeout(() => this.#refresh(), Math.min(Math.max(delay, 1), 3_600_000));
    // A script that has nothing else to do should end.
    this.#refreshTimer.unref?.();
  }

  #refresh(): void {
    const sender = this.#sender;
    this.#refreshTimer = undefined;
    if (sender.refreshInMs > 0) {
      this.#planRefresh();
      return;
    }
    if (sender.ledger.accepted) sender.ledger.accepted.epochStart = Date.now();
    const failed = (error: SdspError): void => (error.code === 'closed' ? undefined : announce(this, 'error', error));
    if (!this.#freezing) this.#submit({ kind: 'refresh' }, 0).catch(failed);
    for (const { step } of this.#farewell) sender.outbox.add(sender.repeat(step as Step));
    sender.wake();
  }

  /** Gives up unless a frame is accepted in time, or a connection that heartbeats vouch for is still at work. */
  #bePatient(): Timer {
    const sender = this.#sender;
    const { frames } = sender.ledger.stats;
    return setTimeout(() => {
      const working = sender.ledger.stats.frames > frames || (this.#status === 'live' && !sender.isPipe);
      if (working) this.#closeTimer = this.#bePatient();
      else this.#finishClosing();
    }, CLOSE_PATIENCE_MS);
  }

  #finishClosing(): void {
    clearTimeout(this.#refreshTimer);
    clearTimeout(this.#closeTimer);
    const cause = this.#lastError;
    const why = cause ? `: ${cause.message}` : '';
    this.#sender.stop(
      new SdspError('closed', `The publisher closed before the transport accepted this${why}`, { cause }),
    );
    this.#setStatus('closed');
    this.#closed?.();
  }

  #setStatus(status: PublisherStatus, error?: SdspError): void {
    const settled = this.#status === 'closed' || (this.#status === 'frozen' && status !== 'closed');
    if (settled || (status === this.#status && !error)) return;
    this.#status = status;
    noteStatus(this, status, error);
    this.#lastError = error ?? this.#lastError;
    announce(this, 'status', status, error);
  }
}
