import { SdspError } from '../errors.ts';
import type { Frame } from '../frames/frame.ts';
import type { Request, Step } from './encoder.ts';
import type { PublisherLimits, PublishResult } from './types.ts';

interface Caller {
  resolve(result: PublishResult): void;
  reject(error: SdspError): void;
}

export interface Job extends Caller {
  /** Absent on a frame that the publisher repeats by itself. */
  request?: Request;
  /** The memory that the request holds. */
  size: number;
  step?: Step;
  /** Set once encoding has begun, after which the job no longer gives way to a newer value. */
  started?: boolean;
  /** Set once its object has had to be stored a second time. */
  restored?: boolean;
  /** The last value that gave way to this one, the calls that did, and this value's own. */
  displaced?: { request: Request; callers: Caller[]; newest: Caller };
}

const WINDOW_FRAMES = 256;
const WINDOW_BYTES = 8_388_608;

/** A publisher's unsettled calls, in order: first those sent, then those waiting. It does no I/O and reads no clock. */
export class Outbox {
  #limits: PublisherLimits;
  #coalesce: boolean;
  #jobs: Job[] = [];
  #bytes = 0;
  #sent = 0;
  #sentBytes = 0;

  constructor(limits: PublisherLimits, coalesce: boolean) {
    this.#limits = limits;
    this.#coalesce = coalesce;
  }

  get jobs(): readonly Job[] {
    return this.#jobs;
  }

  /** The oldest job, if it has been sent. */
  get inFlight(): Job | undefined {
    return this.#sent ? this.#jobs[0] : undefined;
  }

  /** The job to send now, if there is one and the window has room. */
  get next(): Job | undefined {
    const full = this.#sent >= (this.#coalesce ? 1 : WINDOW_FRAMES) || this.#sentBytes >= WINDOW_BYTES;
    return full ? undefined : this.#jobs[this.#sent];
  }

  /** The waiting job whose value may give way to a newer one. */
  get replaceable(): Job | undefined {
    const last = this.#jobs.at(-1);
    return this.#coalesce && last?.request?.kind === 'value' && !last.started ? last : undefined;
  }

  add(job: Job): void {
    const { maxQueued, maxQueuedBytes } = this.#limits;
    if (this.#jobs.length && (this.#jobs.length >= maxQueued || this.#bytes + job.size > maxQueuedBytes)) {
      throw new SdspError(
        'queue-full',
        `${this.#jobs.length} calls holding ${this.#bytes} bytes are still waiting for the transport. ` +
          'Await publish, set coalesce, or raise maxQueued and maxQueuedBytes',
      );
    }
    this.#jobs.push(job);
    this.#bytes += job.size;
  }

  /** Puts `newer` in the place of a waiting job, whose callers then get the newer one's result. */
  replace(job: Job, newer: Job): void {
    const callers = job.displaced?.callers ?? [];
    callers.push(job.displaced?.newest ?? { resolve: job.resolve, reject: job.reject });
    const all = (): Caller[] => [...callers, newer];
    this.#bytes += newer.size - job.size;
    job.displaced = {
      request: job.request as Request,
      callers,
      newest: { resolve: newer.resolve, reject: newer.reject },
    };
    job.request = newer.request;
    job.size = newer.size;
    job.resolve = (result) => {
      for (const { resolve } of all()) resolve(result);
    };
    job.reject = (error) => {
      for (const { reject } of all()) reject(error);
    };
  }

  /** Rejects a job that cannot be encoded. A good value that gave way to it gets its place back. */
  refuse(job: Job, error: SdspError): void {
    const { displaced } = job;
    if (displaced) {
      displaced.newest.reject(error);
      job.request = displaced.request;
      job.displaced = undefined;
    } else {
      this.remove(job);
      job.reject(error);
    }
  }

  /** Only while nothing is in flight. */
  addFirst(job: Job): void {
    this.#jobs.unshift(job);
  }

  markSent(frame: Frame | undefined): void {
    this.#sent++;
    this.#sentBytes += frame?.payload.length ?? 0;
  }

  /** The attachment is gone, so whatever was in flight is to be sent again. */
  rewind(): void {
    this.#sent = 0;
    this.#sentBytes = 0;
  }

  remove(job: Job): void {
    const at = this.#jobs.indexOf(job);
    if (at < 0) return;
    if (at) this.#jobs.splice(at, 1);
    else this.#jobs.shift();
    this.#bytes -= job.size;
    if (at >= this.#sent) return;
    this.#sent--;
    this.#sentBytes -= job.step?.frame?.payload.length ?? 0;
  }

  removeAll(): Job[] {
    this.rewind();
    this.#bytes = 0;
    return this.#jobs.splice(0);
  }
}
