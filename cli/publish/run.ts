import { Publisher } from '../../sdk/publisher/publisher.ts';
import { connect, narrator } from '../client/connect.ts';
import { CHANNEL_FORMATS } from '../formats.ts';
import { stopSignal } from '../signals.ts';
import type { PublishFlags } from './command.ts';
import { Pipeline } from './pipeline.ts';
import { Versions } from './versions.ts';
import { Watcher } from './watch.ts';

export async function publish(url: string, channel: string, files: string[], flags: PublishFlags): Promise<void> {
  const { maxObjectBytes, checksum } = flags;
  const say = narrator(flags);
  const versions = await Versions.create(flags);
  const { transport, lost } = await connect(url, flags, !!flags.watch);
  const publisher = new Publisher({
    transport,
    channel,
    format: await CHANNEL_FORMATS[flags.format](),
    checksum: checksum !== 'none' && checksum,
    replace: flags.replace,
    // The pipeline has a bound of its own.
    limits: { maxObjectBytes, maxQueuedBytes: Infinity },
  });
  const pipeline = new Pipeline(publisher, say);

  async function work(): Promise<void> {
    if (flags.watch)
      await new Watcher(files[0], versions, maxObjectBytes, (next) => pipeline.send(next)).run(stopSignal());
    else await pipeline.sendAll(versions.read(files));
    if (flags.freeze) await publisher.freeze();
    await publisher.close();
  }

  try {
    await Promise.race([work(), lost, new Promise((_resolve, reject) => publisher.on('error', reject))]);
  } catch (error) {
    if (!pipeline.isEmpty) say(pipeline.summary());
    throw error;
  }
  say(pipeline.summary() + (flags.freeze ? '; the channel is frozen' : ''));
}
