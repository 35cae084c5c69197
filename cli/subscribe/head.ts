import { SdspError } from '../../sdk/errors.ts';
import type { Subscriber, Update } from '../../sdk/index.ts';
import { duration } from '../units.ts';

/** The object at the channel's head, rather than a version on the way there. On an empty channel, the first one. */
export function headOf(subscriber: Subscriber, timeout = Infinity): Promise<Update<unknown>> {
  let latest: Update<unknown> | undefined;
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Update<unknown>>((resolve, reject) => {
    const check = (): void => {
      if (latest && /^(live|frozen)$/.test(subscriber.status)) resolve(latest);
    };
    subscriber.on('update', (update) => {
      latest = update;
      check();
    });
    subscriber.on('status', (status, error) => (status === 'failed' ? reject(error) : check()));
    // The subscriber goes on after a version that is not what its type says, so no update would come.
    subscriber.on('error', (error) => /^invalid-(json|value)$/.test(error.code) && reject(error));
    if (timeout === Infinity) return;
    timer = setTimeout(() => {
      const why = subscriber.status === 'live' ? 'the channel is empty; check its name' : 'wait longer with --timeout';
      reject(new SdspError('timeout', `No object came within ${duration.show(timeout)}: ${why}`));
    }, timeout);
  }).finally(() => clearTimeout(timer));
}
