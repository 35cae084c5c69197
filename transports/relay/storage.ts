import { randomUUID } from 'node:crypto';
import { SdspError } from '../../sdk/errors.ts';
import { decodeFrames } from '../../sdk/frames/binary.ts';
import type { Frame } from '../../sdk/frames/frame.ts';
import { checkLimit, withDefaults } from '../../sdk/limits.ts';
import { bytesOf, type Copy } from '../../sdk/object/copy.ts';
import { type ByteRange, keyPrefixOf, type ObjectStore } from '../../sdk/store.ts';
import { readAll } from '../../sdk/streams.ts';
import type { HubStorage } from '../hub/context.ts';
import { UNLIMITED } from '../hub/entry.ts';
import type { Log } from '../logs/log.ts';
import type { RelayLimits, RelayOptions } from './options.ts';

/** Checkpoints of one channel that may be in the store at a time. Beyond that they travel inline. */
const MAX_CHECKPOINTS = 8;
const OWN_KEY = /^[\da-f]{32}\/[\da-f-]{36}/;

export type Stored = NonNullable<Awaited<ReturnType<ObjectStore['get']>>>;

/** Relative, so that it holds behind any proxy and on every relay of a cluster. */
function locationOf(channel: string, id: string): string {
  return `channels/-/objects/${id}?${new URLSearchParams({ channel })}`;
}

/** The id in a location, if that is one of this channel in the relay's own store. */
function idIn(location: string | undefined, channel: string): string | undefined {
  const id = /^channels\/-\/objects\/([\da-f-]{36})\?/.exec(location ?? '')?.[1];
  return id && location === locationOf(channel, id) ? id : undefined;
}

/** The relay as a store: keeps objects under their channel, and expires those that no head depends on. */
export class RelayStorage implements HubStorage {
  readonly expireMs: number;
  #aboveBytes: number;
  #store: ObjectStore;
  #log: Log;
  #limits: RelayLimits;
  /** When each channel's checkpoints that have not expired were stored. */
  #checkpoints = new Map<string, number[]>();

  constructor(store: ObjectStore, log: Log, limits: RelayLimits, options: RelayOptions) {
    const { storeAboveBytes, storeExpireMs } = withDefaults(
      { storeAboveBytes: 4_194_304, storeExpireMs: 600_000 },
      options,
    );
    this.expireMs = storeExpireMs;
    this.#aboveBytes = storeAboveBytes;
    this.#store = store;
    this.#log = log;
    this.#limits = limits;
  }

  /** Returns the object's location. */
  async put(channel: string, body: Uint8Array | ReadableStream<Uint8Array>, size: number): Promise<string> {
    checkLimit('A stored object', size, this.#limits, 'maxStoredBytes');
    const id = randomUUID();
    await this.#store.put((await keyPrefixOf(channel)) + id, body, size);
    return locationOf(channel, id);
  }

  async get(channel: string, id: string, range?: ByteRange): Promise<Stored> {
    const stored = await this.#store.get((await keyPrefixOf(channel)) + id, range);
    if (!stored) throw new SdspError('not-found', 'There is no such stored object; it may have expired');
    return stored;
  }

  async load(channel: string, frame: Frame): Promise<Uint8Array | undefined> {
    const id = idIn(frame.location, channel);
    if (!id) return undefined;
    const { size, body } = await this.get(channel, id);
    if (size <= this.#limits.maxObjectBytes) return readAll(body, this.#limits);
    await body.cancel();
    return undefined;
  }

  async offload(channel: string, copy: Copy, inlineBytes: number): Promise<string | undefined> {
    const times = this.#unexpired(channel);
    if (inlineBytes <= this.#aboveBytes || !copy.checksum || times.length >= MAX_CHECKPOINTS) return undefined;
    this.#checkpoints.set(channel, [...times, Date.now()]);
    const bytes = bytesOf(copy);
    return this.put(channel, bytes, bytes.length);
  }

  /** Deletes the objects that have expired, except each one from which a channel's head is rebuilt. */
  async sweep(): Promise<void> {
    for (const channel of this.#checkpoints.keys())
      if (!this.#unexpired(channel).length) this.#checkpoints.delete(channel);
    const expired = new Map<string, string[]>();
    for await (const { key, modified } of this.#store.list('')) {
      if (modified >= Date.now() - this.expireMs || !OWN_KEY.test(key)) continue;
      const prefix = key.slice(0, key.indexOf('/') + 1);
      const keys = expired.get(prefix) ?? [];
      keys.push(key);
      expired.set(prefix, keys);
    }
    if (!expired.size) return;
    for await (const channel of this.#log.list()) {
      const prefix = await keyPrefixOf(channel);
      const keys = expired.get(prefix);
      const base = keys && (await this.#log.base(channel));
      const [frame] = base ? decodeFrames(base.frame, UNLIMITED) : [];
      const needed = idIn(frame?.location, channel);
      if (keys && needed)
        expired.set(
          prefix,
          keys.filter((key) => !key.startsWith(prefix + needed)),
        );
    }
    for (const key of [...expired.values()].flat()) await this.#store.delete(key);
  }

  #unexpired(channel: string): number[] {
    return this.#checkpoints.get(channel)?.filter((time) => time > Date.now() - this.expireMs) ?? [];
  }
}
