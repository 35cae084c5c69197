import { v4 as uuid } from 'uuid';
import { EMPTY } from '../bytes.ts';
import { type ErrorCode, SdspError, toSdspError } from '../errors.ts';
import { type Frame, isWhole } from '../frames/frame.ts';
import { withDefaults } from '../limits.ts';
import { bytesOf } from '../object/copy.ts';
import { keyPrefixOf, type ObjectStore } from '../store.ts';
import type { Transport } from '../transport.ts';
import type { Step } from './encoder.ts';
import type { PublisherOptions, StorageOptions } from './types.ts';

const SWEEP_EVERY_MS = 60_000;

/** Posts an object to the relay's own store, and returns its location. */
async function postToRelay(transport: Transport, channel: string, bytes: Uint8Array): Promise<string> {
  const url = new URL(`channels/-/objects?${new URLSearchParams({ channel })}`, transport.url);
  // Thirty seconds, and the time that the body would need at 16 kB a second.
  const signal = AbortSignal.timeout(30_000 + Math.ceil(bytes.length / 16));
  const response = await (transport.fetch ?? fetch)(url, { method: 'POST', body: bytes as BodyInit, signal });
  const answer: { location?: string; error?: { code: ErrorCode; message: string; retryable: boolean } } | undefined =
    await response.json().catch(() => undefined);
  if (typeof answer?.location === 'string') return answer.location;
  if (answer?.error?.code) throw new SdspError(answer.error.code, answer.error.message, answer.error);
  const { status } = response;
  throw new SdspError(
    status >= 500 ? 'unavailable' : 'protocol-error',
    `${url.origin} answered ${status} to storing an object`,
  );
}

/** Puts a publisher's large objects in a store, so that their frames carry only a location. */
export class Offloader {
  #transport: Transport;
  #channel: string;
  #store: ObjectStore | undefined;
  #deltas: boolean;
  #numbers: Required<Pick<StorageOptions, 'aboveBytes' | 'expireMs'>>;
  /** Spares uploading the same object for each refresh. */
  #last: { bytes: Uint8Array; key: string } | undefined;
  /** The key of the snapshot that the accepted head depends on. */
  #needed: string | undefined;
  #sweptAt = -Infinity;

  constructor({ transport, channel, checksum }: PublisherOptions, options: StorageOptions) {
    const { store } = options;
    const problem =
      (checksum === false && 'needs checksums, by which subscribers verify what they fetch') ||
      (store && !store.locate && 'needs a store that gives URLs, such as s3Store, or fileStore with its url option') ||
      (!store && !transport.url && 'needs a store, since this transport has no relay to serve as one');
    if (problem) throw new SdspError('invalid-argument', `The storage option ${problem}`);
    this.#transport = transport;
    this.#channel = channel;
    this.#store = store;
    this.#deltas = !!options.deltas;
    this.#numbers = withDefaults({ aboveBytes: 1_048_576, expireMs: 3_600_000 }, options);
  }

  /** The step with its object stored, if it is one that should be. */
  async place(step: Step): Promise<Step> {
    const { frame, tip } = step;
    const { copy } = tip;
    if (!frame?.checksum || !copy || frame.frozen || frame.location) return step;
    const whole = isWhole(frame);
    if (whole ? frame.payload.length <= this.#numbers.aboveBytes : !this.#deltas) return step;
    const stored = await this.#put(bytesOf(copy)).catch((error) => {
      throw toSdspError(error, 'unavailable', 'Cannot store the object');
    });
    const located: Frame = { ...frame, type: copy.type, location: stored.location };
    if (!whole) return { frame: located, tip, stored };
    return {
      frame: { ...located, encoding: undefined, payload: EMPTY },
      tip: { ...tip, storedElsewhere: !!this.#store },
      stored,
    };
  }

  /** Deletes what has expired, now that the head is known not to depend on it. */
  async accepted({ frame, stored }: Step): Promise<void> {
    const store = this.#store;
    const { expireMs } = this.#numbers;
    if (frame && isWhole(frame)) this.#needed = stored?.key;
    if (!store || !frame || Date.now() - this.#sweptAt < Math.min(expireMs, SWEEP_EVERY_MS)) return;
    // A restarted publisher does not know what the epoch that it found depends on.
    if (this.#sweptAt === -Infinity && !isWhole(frame)) return;
    this.#sweptAt = Date.now();
    for await (const { key, modified } of store.list(await keyPrefixOf(this.#channel))) {
      const inUse = key === this.#needed || key === stored?.key || key === this.#last?.key;
      if (!inUse && modified < Date.now() - expireMs) await store.delete(key);
    }
  }

  async #put(bytes: Uint8Array): Promise<NonNullable<Step['stored']>> {
    const store = this.#store;
    if (!store?.locate)
      return { location: await postToRelay(this.#transport, this.#channel, bytes), bytes: bytes.length };
    const again = this.#last?.bytes === bytes ? this.#last.key : undefined;
    const key = again ?? (await keyPrefixOf(this.#channel)) + uuid();
    if (!again) await store.put(key, bytes, bytes.length);
    this.#last = { bytes, key };
    return { location: await store.locate(key), key, bytes: again ? 0 : bytes.length };
  }
}
