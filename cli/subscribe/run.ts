import { quote } from '../../sdk/errors.ts';
import { Subscriber } from '../../sdk/subscriber/subscriber.ts';
import type { Update } from '../../sdk/subscriber/types.ts';
import { connect, narrator } from '../client/connect.ts';
import { writeOutput } from '../files/output.ts';
import { OPT_IN_DECODERS } from '../formats.ts';
import { stopSignal } from '../signals.ts';
import { plural, print, reportError } from '../terminal.ts';
import type { SubscribeFlags } from './command.ts';
import { headOf } from './head.ts';
import { asExact, asLines, asRecord } from './render.ts';

async function deliver(update: Update<unknown>, flags: SubscribeFlags): Promise<void> {
  const { output, json, once } = flags;
  if (output === undefined || output === '-') {
    await print(json ? asRecord(update) : once || output ? asExact(update) : asLines(update));
    return;
  }
  await writeOutput(output, [update.raw]);
  narrator(flags)(
    `Wrote serial ${update.serial}: received ${plural(update.bytes, 'byte')} for ${plural(update.size, 'byte')}`,
  );
}

function narrate(subscriber: Subscriber, flags: SubscribeFlags): void {
  const say = narrator(flags);
  subscriber.on('status', (status) => {
    if (status === 'frozen' && !flags.once) say('The channel is frozen');
    if (status !== 'live' || subscriber.serial !== undefined) return;
    say(`The channel ${quote(subscriber.channel)} is empty; waiting for its first version`);
  });
  subscriber.on('reset', ({ reason }) => say(`Starting over from a whole object (${reason})`));
  // A failure that ends the subscription is reported by whoever waits for it.
  subscriber.on('error', (error) => subscriber.status !== 'failed' && reportError(error));
}

/** Reading one update at a time makes the subscriber wait for a slow stdout or disk. */
async function follow(subscriber: Subscriber, flags: SubscribeFlags): Promise<void> {
  for await (const update of subscriber) await deliver(update, flags);
}

export async function subscribe(url: string, channel: string, flags: SubscribeFlags): Promise<void> {
  const { once, output, maxObjectBytes } = flags;
  const { transport, lost } = await connect(url, flags, !once);
  const subscriber = new Subscriber({
    transport,
    channel,
    delivery: flags.delivery ?? (once || output ? 'latest' : 'every'),
    formats: OPT_IN_DECODERS,
    allowedOrigins: flags.allowOrigin,
    limits: { maxObjectBytes },
  });
  narrate(subscriber, flags);
  if (once) {
    const head = await Promise.race([lost, headOf(subscriber, flags.timeout)]).finally(() => subscriber.close());
    await deliver(head, flags);
  } else {
    await Promise.race([lost, follow(subscriber, flags), stopSignal()]).finally(() => subscriber.close());
  }
}
