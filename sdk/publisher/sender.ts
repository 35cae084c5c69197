import { SdspError, toSdspError } from '../errors.ts';
import type { Format } from '../formats/format.ts';
import { encodeHead, encodeTagged } from '../frames/binary.ts';
import type { Position } from '../frames/frame.ts';
import type { Copy } from '../object/copy.ts';
import { Sources } from '../object/sources.ts';
import { retryAfter } from '../retry.ts';
import { provablySame } from '../sequence/reconcile.ts';
import type { ChannelInfo, Publication } from '../transport.ts';
import { Encoder, type Request, type Step, type Tip } from './encoder.ts';
import { EpochRule } from './epoch.ts';
import { HeadReader } from './head.ts';
import { Ledger } from './ledger.ts';
import { Offloader } from './offloader.ts';
import { type Job, Outbox } from './outbox.ts';
import type { PublisherLimits, PublisherOptions, PublisherStatus } from './types.ts';

export interface SenderOwner {
  status(status: PublisherStatus, error?: SdspError): void;
  warn(error: SdspError): void;
  /** A job was settled. */
  progressed(): void;
}

/** Gets a publisher's jobs accepted in order, through lost links and stores that lost data. */
export class Sender {
  readonly ledger = new Ledger();
  readonly outbox: Outbox;
  readonly isPipe: boolean;
  #options: PublisherOptions;
  #format: Format;
  #limits: PublisherLimits;
  #owner: SenderOwner;
  #encoder: Encoder;
  #epoch: EpochRule;
  #offloader: Offloader | undefined;
  /** Set while the next attachment is being waited for. */
  #cancelRetry: (() => void) | undefined;
  #attempts = 0;
  #publication: Publication | undefined;
  /** Set while frames may be sent. */
  #info: ChannelInfo | undefined;
  /** A refusal that stands unless the next attachment shows that the store had only lost data. */
  #conflict: SdspError | undefined;
  /** Set once the channel's object has proved to be over this publisher's limits, so that it starts with a snapshot. */
  #headTooLarge = false;
  #pumping = false;

  constructor(options: PublisherOptions, format: Format, limits: PublisherLimits, owner: SenderOwner) {
    this.#options = options;
    this.#format = format;
    this.#limits = limits;
    this.#owner = owner;
    this.#encoder = new Encoder(options, format, limits);
    this.#epoch = new EpochRule(options);
    this.#offloader = options.storage && new Offloader(options, options.storage);
    this.outbox = new Outbox(limits, !!options.coalesce);
    this.isPipe = options.transport.level === 'pipe';
  }

  /** In how many milliseconds an idle channel needs a snapshot for late joiners; Infinity if it never does. */
  get refreshInMs(): number {
    const { accepted } = this.ledger;
    if (!this.#info || !accepted || this.outbox.jobs.length) return Infinity;
    return this.#epoch.refreshAt(accepted, this.#format.name, this.#info) - Date.now();
  }

  /** Call after adding a job. */
  wake(): void {
    if (this.#publication) this.#pump();
    else if (!this.#cancelRetry) {
      // In this order, since a listener may publish.
      this.#attach();
      this.#owner.status('connecting');
    }
  }

  /** Sends a frame of an accepted tip once more. */
  repeat(step: Step): Job {
    return { size: 0, step, resolve() {}, reject: (error) => this.#owner.warn(error) };
  }

  stop(error: SdspError): void {
    this.#cancelRetry?.();
    this.#cancelRetry = undefined;
    this.#detach();
    for (const job of this.outbox.removeAll()) if (job.request) job.reject(error);
  }

  #attach(): void {
    const { transport, channel, replace, dictionary } = this.#options;
    const { ledger } = this;
    const replacing = replace && !ledger.stats.frames;
    const wantsObject = !ledger.accepted && !replacing && !this.#headTooLarge;
    let reader: HeadReader | undefined;
    this.#cancelRetry = undefined;
    const publication = transport.publish(channel, {
      limits: this.#limits,
      wantsObject,
      encode: encodeTagged,
      attached: async (info) => {
        const { head } = info;
        ledger.seen = head;
        if (wantsObject && head)
          reader = new HeadReader(
            head,
            new Sources({ transport, formats: [this.#format], extensions: dictionary && [dictionary] }, this.#limits),
          );
        const copy = await reader?.copy;
        if (publication !== this.#publication) return;
        if (!ledger.accepted) {
          ledger.startFrom({
            position: head,
            copy,
            needs: replacing ? 'object' : undefined,
            epochBytes: 0,
            epochStart: Date.now(),
          });
        } else if (!this.isPipe && !(await this.#rejoin(head, publication))) return;
        if (!this.outbox.jobs.length) this.#attempts = 0;
        this.#info = info;
        this.#owner.status('live');
        this.#pump();
      },
      frame: (frame) => reader?.add(frame),
      moved: (head) => {
        ledger.seen = head;
      },
      acknowledged: (bytes) => {
        const job = this.outbox.inFlight;
        if (job) this.#settle(job, bytes);
        this.#attempts = 0;
        this.#pump();
      },
      detached: (error) => {
        if (!reader || this.#info || error.code !== 'limit-exceeded') return this.#detached(error);
        this.#headTooLarge = true;
        this.#detach();
        this.#attach();
      },
    });
    this.#publication = publication;
  }

  /** Squares what was sent before with the head that a new attachment found. False if the attachment is of no use. */
  async #rejoin(head: Position | undefined, publication: Publication): Promise<boolean> {
    const { outbox, ledger } = this;
    for (const job of outbox.jobs.filter(({ request }) => !request)) outbox.remove(job);
    // These were accepted, and the acknowledgements were lost. The log may no longer hold them to compare with.
    const landed = outbox.jobs.findIndex(({ step }) => head && step?.frame && provablySame(step.frame, head));
    for (const job of outbox.jobs.slice(0, landed + 1)) {
      const frame = job.step?.frame;
      if (outbox.jobs[0] === job)
        this.#settle(job, frame ? encodeHead(frame, frame.objectId).length + frame.payload.length : 0);
    }
    const refusal = this.#conflict;
    const tip = ledger.accepted as Tip;
    this.#conflict = undefined;
    if (publication !== this.#publication) return false;
    if (ledger.canRestore(head)) {
      const whole = { frame: await this.#encoder.restore(tip.copy as Copy, head), tip };
      // If the store fails too, inline is the one way left to heal the channel.
      const step = (await this.#offloader?.place(whole).catch(() => undefined)) ?? whole;
      if (publication !== this.#publication) return false;
      outbox.addFirst(this.repeat(step));
      return true;
    }
    const error = (landed < 0 && refusal) || ledger.forkedBy(head);
    if (error) this.#giveUp(error);
    return !error;
  }

  /** Rejects every call. The next one starts from the channel's head. */
  #giveUp(error: SdspError): void {
    const unheard = !this.outbox.jobs.some(({ request }) => request);
    this.stop(error);
    this.ledger.startFrom(undefined);
    this.#conflict = undefined;
    this.#attempts = 0;
    this.#owner.status('idle');
    if (unheard) this.#owner.warn(error);
    this.#owner.progressed();
  }

  #detached(error: SdspError): void {
    const refused = this.outbox.inFlight;
    this.#detach();
    if (error.retryable || (refused && error.code === 'conflict')) {
      if (!error.retryable) this.#conflict = error;
      this.#cancelRetry = retryAfter(error, this.#attempts++, () => this.#attach());
      this.#owner.status('reconnecting', error);
    } else if (refused?.request && error.code !== 'frozen') this.#refused(refused, error);
    else if (refused && this.isPipe) {
      // A repeat, which is made again in its time.
      for (const job of this.outbox.removeAll()) job.reject(error);
      this.#attach();
    } else this.#giveUp(error);
  }

  /** Rejects one call. Those after it were made for a base that does not exist, so they are encoded anew. */
  #refused(job: Job, error: SdspError): void {
    this.ledger.rewind(this.isPipe);
    // A relay that restarted has lost what was stored for a frame still in flight.
    if (error.code === 'not-found' && job.step?.stored && !job.restored) job.restored = true;
    else {
      this.outbox.remove(job);
      job.reject(error);
    }
    for (const later of this.outbox.jobs) if (later.request) later.step = undefined;
    this.#attach();
    this.#owner.progressed();
  }

  #detach(): void {
    this.#publication?.close();
    this.#publication = undefined;
    this.#info = undefined;
    this.outbox.rewind();
  }

  async #pump(): Promise<void> {
    if (this.#pumping) return;
    this.#pumping = true;
    for (let job = this.outbox.next; job && this.#info; job = this.outbox.next) {
      if (job.step) {
        const { frame } = job.step;
        this.outbox.markSent(frame);
        if (frame) this.#publication?.send(frame);
        else if (this.outbox.inFlight === job) this.#settle(job, 0);
      } else await this.#encode(job, this.#info);
    }
    this.#pumping = false;
    this.#owner.progressed();
  }

  async #encode(job: Job, info: ChannelInfo): Promise<void> {
    const { ledger } = this;
    const tip = ledger.encoded as Tip;
    const request = job.request as Request;
    const { name } = request.kind === 'delta' ? request.decoder : this.#format;
    const { maxObjectBytes = Infinity } = info;
    job.started = true;
    try {
      let step = await this.#encoder.encode(request, tip, this.#epoch.isOver(tip, name, info, Date.now()));
      if (this.#offloader) step = await this.#offloader.place(step);
      const payloadBytes = step.frame?.payload.length;
      if (payloadBytes && Math.max(payloadBytes, step.tip.copy?.size ?? 0) > maxObjectBytes) {
        throw new SdspError(
          'limit-exceeded',
          `The relay takes objects and deltas of up to ${maxObjectBytes} bytes; raise its maxObjectBytes`,
        );
      }
      // A refusal in the meantime has put another tip in its place.
      if (tip !== ledger.encoded) return;
      // Nothing is sent for an unchanged value, so the transport cannot refuse it. A frame in flight would be refused.
      const rivalry = !step.frame && !this.outbox.inFlight && ledger.overtaken();
      if (rivalry) return this.#giveUp(rivalry);
      job.step = step;
      ledger.encoded = step.tip;
    } catch (error) {
      if (tip !== ledger.encoded) return;
      // A store that is out of reach is waited for, as a transport is.
      if (error instanceof SdspError && error.retryable) return this.#publication && this.#detached(error);
      // By the next call, someone may have deleted or replaced the frozen object.
      if (error instanceof SdspError && error.code === 'frozen') return this.#giveUp(error);
      this.outbox.refuse(job, toSdspError(error, 'internal', 'Cannot encode the frame'));
    }
  }

  /** Settles the oldest job, and those after it that changed nothing. */
  #settle(job: Job, frameBytes: number): void {
    const step = job.step as Step;
    this.outbox.remove(job);
    job.resolve(this.ledger.accept(step, frameBytes, !job.request));
    this.#offloader?.accepted(step).catch((error) => this.#owner.warn(toSdspError(error, 'io-error', 'Cannot expire')));
    const following = this.outbox.inFlight;
    if (following && !following.step?.frame) this.#settle(following, 0);
  }
}
