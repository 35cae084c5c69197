import { encodeText } from '#platform';
import { EMPTY } from '../../sdk/bytes.ts';
import { SdspError, toSdspError } from '../../sdk/errors.ts';
import { type Frame, isWhole, positionOf } from '../../sdk/frames/frame.ts';
import { applyFrame } from '../../sdk/object/apply-frame.ts';
import { bytesOf, type Copy, jsonOf } from '../../sdk/object/copy.ts';
import { pack, wholeFrame } from '../../sdk/object/pack.ts';
import type { HubContext } from './context.ts';
import { Batch, type Entry, logMoved } from './entry.ts';
import type { Timeline } from './timeline.ts';

/** The most deltas that are replayed to rebuild an old version, for a merged delta. */
const MAX_REPLAY = 2000;
/** A parsed JSON value takes about this many times the memory of its text. */
const VALUE_COST = 4;

/** The object at an entry. `copy` is absent where the epoch has a format or a location that the hub cannot read. */
export interface Known {
  id: string;
  serial: number;
  copy: Copy | undefined;
}

/** Rebuilds a channel's object from its timeline, and makes checkpoints and merged deltas of it. */
export class Objects {
  /** The size of the object when it was last seen whole. */
  size = 0;
  #name: string;
  #timeline: Timeline;
  #context: HubContext;
  #changed: () => void;
  #known: Known | undefined;
  /** The object that is being appended. Subscribers may ask for it the moment the head moves, or for the old one until then. */
  proposed: Known | undefined;
  #building: { id: string; known: Promise<Known> } | undefined;
  #whole: { id: string; batch: Promise<Batch>; bytes: number; staleAt: number } | undefined;
  #merged: { key: string; entry: Promise<Entry | undefined> } | undefined;

  /** `changed` is called when the cache may have grown. */
  constructor(name: string, timeline: Timeline, context: HubContext, changed: () => void) {
    this.#name = name;
    this.#timeline = timeline;
    this.#context = context;
    this.#changed = changed;
  }

  get cachedBytes(): number {
    const copy = this.#known?.copy;
    return (copy?.size ?? 0) * (copy?.json === undefined ? 1 : VALUE_COST) + 2 * (this.#whole?.bytes ?? 0);
  }

  evict(): void {
    this.#known = undefined;
    this.#whole = undefined;
    this.#merged = undefined;
  }

  remember(known: Known): void {
    if (this.#whole?.id !== known.id) this.evict();
    this.#known = known;
    this.size = known.copy?.size ?? this.size;
    this.#changed();
  }

  /** Applies and verifies a frame. Undefined if the frame, or one before it in the epoch, cannot be read here. */
  async step(held: Copy | undefined, frame: Frame, unchecked = false): Promise<Copy | undefined> {
    const { limits, formats, storage } = this.#context;
    let loaded: Uint8Array | undefined;
    if (!isWhole(frame)) {
      if (!held || (frame.format && !formats.some(({ name }) => name === frame.format))) return undefined;
    } else if (frame.location && !frame.payload.length) {
      loaded = await storage?.load(this.#name, frame);
      if (!loaded) return undefined;
    }
    return (await applyFrame(held, frame, { limits, formats, unchecked, load: async () => loaded })).copy;
  }

  /** The object at `head`. */
  async at(head: Entry): Promise<Copy | undefined> {
    if (this.#known?.id === head.id) return this.#known.copy;
    if (this.proposed?.id === head.id) return this.proposed.copy;
    if (this.#building?.id !== head.id) {
      const known = this.#rebuild(head);
      const done = (): void => {
        if (this.#building?.known === known) this.#building = undefined;
      };
      this.#building = { id: head.id, known };
      known.then(done, done);
    }
    return (await this.#building.known).copy;
  }

  /** A whole object for one who joins: at `head`, or before it if that is a freeze or cannot be read. */
  whole(head: Entry): Promise<Batch> {
    if (this.#whole?.id === head.id && Date.now() < this.#whole.staleAt) return this.#whole.batch;
    const batch = this.#makeWhole(head).then((entry) => new Batch([entry]));
    const whole = { id: head.id, batch, bytes: 0, staleAt: Infinity };
    this.#whole = whole;
    batch.then(
      ({ weight, entries }) => {
        whole.bytes = weight;
        if (entries[0].frame.location) whole.staleAt = Date.now() + (this.#context.storage?.expireMs ?? Infinity) / 2;
        this.#changed();
      },
      () => {
        if (this.#whole === whole) this.#whole = undefined;
      },
    );
    return batch;
  }

  /** One delta from the object at `from` to the one at `head`, in the head's own format, where that can be made. */
  merged(from: Entry, head: Entry): Promise<Entry | undefined> {
    const key = `${from.id} ${head.id}`;
    if (this.#merged?.key !== key) this.#merged = { key, entry: this.#merge(from, head).catch(() => undefined) };
    return this.#merged.entry;
  }

  async #makeWhole(head: Entry): Promise<Entry> {
    const { frame } = head;
    const { storage, warn } = this.#context;
    const copy = isWhole(frame) && frame.location && !frame.payload.length ? undefined : await this.at(head);
    if (!copy) return this.#timeline.base();
    this.#context.counters.checkpoints++;
    const last = frame.frozen
      ? { ...copy, serial: copy.serial - 1, epochVersion: copy.epochVersion - 1, frozen: undefined }
      : copy;
    const inline = await wholeFrame(last);
    const location = await storage?.offload(this.#name, last, inline.payload.length).catch((error) => {
      warn(toSdspError(error, 'internal', 'Cannot store a checkpoint'), this.#name);
    });
    const whole = location ? { ...inline, location, encoding: undefined, payload: EMPTY } : inline;
    if (frame.frozen) return { frame: whole, id: head.after, after: '' };
    return { ...head, frame: { ...whole, extra: frame.extra } };
  }

  async #rebuild(head: Entry): Promise<Known> {
    const held = this.#known;
    let known = held && held.serial >= this.#timeline.baseSerial ? await this.#replay(held, head) : undefined;
    known ??= await this.#replayFrom(await this.#timeline.base(), head);
    if (!known) throw logMoved();
    if (this.#timeline.head?.id === head.id || !this.#known) this.remember(known);
    return known;
  }

  async #replayFrom({ id, frame }: Entry, to: Entry): Promise<Known | undefined> {
    if (frame.serial > to.frame.serial) return undefined;
    return this.#replay({ id, serial: frame.serial, copy: await this.step(undefined, frame) }, to);
  }

  /** Undefined if the log no longer leads from `start` to `to`. */
  async #replay(start: Known, to: Entry): Promise<Known | undefined> {
    let { id, copy } = start;
    const { serial, frozen } = to.frame;
    for await (const page of this.#timeline.following(start, start.serial, serial)) {
      for (const entry of page) {
        // Each of these was verified when it was accepted; verifying the last shows that the log kept them.
        copy = await this.step(copy, entry.frame, entry.frame.serial < (frozen ? serial - 1 : serial));
        id = entry.id;
      }
    }
    return id === to.id ? { id, serial, copy } : undefined;
  }

  async #merge(from: Entry, head: Entry): Promise<Entry | undefined> {
    const { limits, formats } = this.#context;
    const format = formats.find(({ name }) => name === head.frame.format);
    const { serial, epochVersion } = from.frame;
    if (!format) return undefined;
    let start: Entry | undefined;
    if (this.#timeline.baseSerial <= serial) start = await this.#timeline.base();
    else if (epochVersion <= MAX_REPLAY)
      [start] = await this.#timeline.read(serial - epochVersion, serial - epochVersion);
    const base = start && (await this.#replayFrom(start, from))?.copy;
    const target = await this.at(head);
    if (!base || !target || base.type !== target.type || base.basis !== target.basis) return undefined;
    const delta =
      format.basis === 'value'
        ? encodeText(JSON.stringify(await format.diff(jsonOf(base, limits), jsonOf(target, limits))))
        : await format.diff(bytesOf(base), bytesOf(target));
    if (delta.length > limits.maxObjectBytes) throw new SdspError('limit-exceeded', 'The merged delta is too large');
    const frame = {
      ...positionOf(target),
      meta: target.meta,
      format: format.name,
      baseSerial: serial,
      ...(await pack(delta)),
    };
    return { ...head, frame };
  }
}
