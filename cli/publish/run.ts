import { Publisher } from '../../sdk/publisher/publisher.ts';
import { connect, narrator } from '../client/connect.ts';
import { CHANNEL_FORMATS } from '../formats.ts';
import { stopSignal } from '../signals.ts';
import type { PublishFlags } from './command.ts';
import { Pipeline } from './pipeline.ts';
import { Versions } from './versions.ts';
import { Watcher } from './watch.ts';

/** How long a command that was told to stop still waits for a lost relay. */
const STOPPING_MS = 3000;

export async function publish(url: string, channel: string, files: string[], flags: PublishFlags): Promise<void> {
  const { maxObjectBytes, checksum } = flags;
  const say = narrator(flags);
  const versions = await Versions.create(flags);
  const reach = await connect(url, flags, !!flags.watch);
  const publisher = new Publisher({
    transport: reach.transport,
    channel,
    format: await CHANNEL_FORMATS[flags.format](),
    checksum: checksum !== 'none' && checksum,
    replace: flags.replace,
    // The pipeline has a bound of its own.
    limits: { maxObjectBytes, maxQueuedBytes: Infinity },
  });
  const pipeline = new Pipeline(publisher, say);

  function watch(): Promise<void> {
    const stop = stopSignal().then(() => reach.hurry(STOPPING_MS));
    return new Watcher(files[0], versions, maxObjectBytes, (version) => pipeline.send(version)).run(stop);
  }

  async function work(): Promise<void> {
    await (flags.watch ? watch() : pipeline.sendAll(versions.read(files)));
    if (flags.freeze) await publisher.freeze();
    await publisher.close();
  }

  try {
    await Promise.race([work(), reach.lost, new Promise((_resolve, reject) => publisher.on('error', reject))]);
  } catch (error) {
    if (!pipeline.isEmpty) say(pipeline.summary());
    throw error;
  }
  say(pipeline.summary() + (flags.freeze ? '; the channel is frozen' : ''));
}
