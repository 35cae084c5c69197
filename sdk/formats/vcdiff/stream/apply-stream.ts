import { checkLimit, withDefaults } from '../../../limits.ts';
import type { RandomAccess } from '../../format.ts';
import { readCodeTable } from '../apply.ts';
import { Section } from '../encoder/section.ts';
import { VCD_TARGET } from '../flags.ts';
import { type Header, readHeader, readWindow, type Window } from '../parse.ts';
import { damaged, Reader } from '../reader.ts';
import { rebuild } from '../rebuild.ts';
import { openBase } from './base.ts';
import { gather, READ_BYTES } from './gather.ts';
import { History } from './history.ts';
import { type Codec, toTransformStream } from './transform.ts';

interface StreamLimits {
  /** Largest target window. Its part of the delta may be twice that, plus 4 KiB. Default 64 MiB. */
  maxWindowBytes: number;
  /** Largest whole target. Default 64 GiB. */
  maxTargetBytes: number;
  /** How much of the latest target is kept for windows that copy from it. Default 16 MiB. */
  maxHistoryBytes: number;
}

export interface ApplyStreamOptions extends Partial<StreamLimits> {
  /** Whether a window may copy from earlier windows of the target (VCD_TARGET). Default true. */
  allowTargetWindows?: boolean;
}

const DEFAULTS: StreamLimits = { maxWindowBytes: 0x4000000, maxTargetBytes: 0x1000000000, maxHistoryBytes: 0x1000000 };
const OVERHEAD_BYTES = 4096;

/** Takes a delta in chunks of any size, and gives the target, one verified window at a time. */
export function createApplyStream(
  base: RandomAccess | Uint8Array,
  options: ApplyStreamOptions = {},
): TransformStream<Uint8Array, Uint8Array> {
  return toTransformStream(new StreamDecoder(openBase(base), options));
}

class StreamDecoder implements Codec {
  readonly #base: RandomAccess;
  readonly #limits: StreamLimits;
  readonly #allowTargetWindows: boolean;
  readonly #history: History;
  readonly #readBuffer = new Uint8Array(READ_BYTES);
  /** Delta that has arrived and is not decoded yet. */
  readonly #pending = new Section();
  /** How much must be pending before it is worth parsing again. */
  #needed = 0;
  #header: Header | undefined;

  constructor(base: RandomAccess, options: ApplyStreamOptions) {
    this.#base = base;
    this.#limits = withDefaults(DEFAULTS, options);
    this.#allowTargetWindows = options.allowTargetWindows ?? true;
    this.#history = new History(this.#allowTargetWindows ? this.#limits.maxHistoryBytes : 0);
  }

  async *push(chunk: Uint8Array): AsyncIterable<Uint8Array> {
    const pending = this.#pending;
    pending.append(chunk, 0, chunk.length);
    if (pending.size < this.#needed) return;
    const input = new Reader(pending.bytes, 0, pending.size);
    let done = 0;
    try {
      this.#header ??= readHeader(input, readCodeTable);
      for (done = input.at; done < input.end; done = input.at) {
        const target = await this.#decodeWindow(this.#header, input);
        if (target.length > 0) yield target;
      }
    } catch (error) {
      // Running off the end of what has arrived only means that more is to come.
      if (input.at <= input.end) throw error;
    }
    this.#needed = input.at - done;
    checkLimit('A VCDIFF window or header', (this.#needed - OVERHEAD_BYTES) / 2, this.#limits, 'maxWindowBytes');
    pending.bytes.copyWithin(0, done, pending.size);
    pending.size -= done;
  }

  finish(): Iterable<Uint8Array> {
    return this.#header && this.#pending.size === 0 ? [] : damaged('is cut short');
  }

  async #decodeWindow(header: Header, input: Reader): Promise<Uint8Array> {
    const history = this.#history;
    const read = (from: Reader): Window =>
      readWindow(from, header, this.#base.size, history.size, this.#allowTargetWindows);
    const again = new Reader(input.bytes, input.at, input.end);
    const window = read(input);
    checkLimit('A VCDIFF window', window.size, this.#limits, 'maxWindowBytes');
    checkLimit('The VCDIFF target', history.size + window.size, this.#limits, 'maxTargetBytes');

    const target = new Uint8Array(window.size);
    await gather(header, window, target, window.flags & VCD_TARGET ? history : this.#base, this.#readBuffer);
    rebuild(header, read(again), target);
    history.append(target);
    return target;
  }
}
