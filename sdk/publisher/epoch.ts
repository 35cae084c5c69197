import { withDefaults } from '../limits.ts';
import type { ChannelInfo } from '../transport.ts';
import type { Tip } from './encoder.ts';
import type { EpochPolicy, PublisherOptions } from './types.ts';

const DEFAULT_POLICY: EpochPolicy = { maxFrames: 100, maxBytes: 1_048_576, maxAgeMs: 10_000 };

/** Says when a publisher must open an epoch, which is only where the transport can make no checkpoint. */
export class EpochRule {
  #policy: EpochPolicy;
  #isPipe: boolean;

  constructor({ epoch, transport }: PublisherOptions) {
    this.#policy = withDefaults(DEFAULT_POLICY, epoch);
    this.#isPipe = transport.level === 'pipe';
  }

  /** Whether a change in `format` must go out as a snapshot. */
  isOver(tip: Tip, format: string, info: ChannelInfo, now: number): boolean {
    const { maxFrames, maxBytes, maxAgeMs } = this.#policy;
    const frames = (tip.position?.epochVersion ?? 0) + 1;
    const long = frames >= maxFrames || tip.epochBytes >= maxBytes || now - tip.epochStart >= maxAgeMs;
    return long && this.#lacksCheckpoints(tip, format, info);
  }

  /** When an idle channel needs a snapshot for late joiners; Infinity if it never does. */
  refreshAt(tip: Tip, format: string, info: ChannelInfo): number {
    const { copy } = tip;
    if (!copy || (copy.frozen && !this.#isPipe)) return Infinity;
    // A log keeps a lone snapshot for good, unless it is by a location that may lapse.
    const needed =
      this.#isPipe || tip.storedElsewhere || (copy.epochVersion && this.#lacksCheckpoints(tip, format, info));
    return needed ? tip.epochStart + this.#policy.maxAgeMs : Infinity;
  }

  #lacksCheckpoints(tip: Tip, format: string, info: ChannelInfo): boolean {
    return this.#isPipe || !!tip.storedElsewhere || !info.formats?.includes(tip.privateFormat ?? format);
  }
}
