import { type SdspError, toSdspError } from '../errors.ts';
import type { Persistence } from '../persist/index.ts';
import { Subscriber } from '../subscriber/subscriber.ts';
import type { SubscriberOptions, SubscriberStatus } from '../subscriber/types.ts';
import type { Transport } from '../transport.ts';

export interface ChannelState<T> {
  /** The last good value; undefined until there is one. */
  value: T | undefined;
  status: SubscriberStatus;
  /** Why, while the status is `reconnecting` or `failed`. */
  error: SdspError | undefined;
}

export const CONNECTING: ChannelState<never> = { value: undefined, status: 'connecting', error: undefined };

type Options = SubscriberOptions & { persistence?: Persistence };

/** One subscriber, for all the components that read its channel. */
class Shared {
  state: ChannelState<unknown> = CONNECTING;
  readonly listeners = new Set<() => void>();
  #subscriber: Subscriber | undefined;
  #closed = false;

  async open({ persistence, ...options }: Options): Promise<void> {
    try {
      const subscriber = persistence ? await persistence.open(options) : new Subscriber(options);
      this.#subscriber = subscriber;
      if (this.#closed) return this.close();
      subscriber.on('status', (status, error) => {
        // Each failed retry repeats the status, which is no reason to render.
        if (status !== this.state.status || error?.code !== this.state.error?.code) this.#set({ status, error });
      });
      this.#set({ status: subscriber.status });
      subscriber.subscribe((value) => this.#set({ value }));
    } catch (error) {
      this.#set({ status: 'failed', error: toSdspError(error, 'invalid-argument', 'Cannot subscribe') });
    }
  }

  close(): void {
    this.#closed = true;
    this.#subscriber?.close();
  }

  #set(change: Partial<ChannelState<unknown>>): void {
    this.state = { ...this.state, ...change };
    for (const listener of this.listeners) listener();
  }
}

const registry = new WeakMap<Transport, Map<string, Shared>>();

/** Opens nothing, since React may throw a render away. */
export function stateOf(transport: Transport, channel: string): ChannelState<unknown> {
  return registry.get(transport)?.get(channel)?.state ?? CONNECTING;
}

/** Calls `listener` on each change of the channel's state, until the result is called. */
export function share(options: Options, listener: () => void): () => void {
  const { transport, channel } = options;
  const channels = registry.get(transport) ?? new Map<string, Shared>();
  const existing = channels.get(channel);
  const shared = existing ?? new Shared();
  registry.set(transport, channels.set(channel, shared));
  shared.listeners.add(listener);
  if (!existing) shared.open(options);
  return () => {
    shared.listeners.delete(listener);
    // StrictMode, or a component that takes this one's place, subscribes again before this runs.
    setTimeout(() => {
      if (shared.listeners.size || channels.get(channel) !== shared) return;
      channels.delete(channel);
      shared.close();
    });
  };
}
