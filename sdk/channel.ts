import { encodeUtf8 } from './bytes.ts';
import { quote, SdspError } from './errors.ts';
import type { Limits } from './limits.ts';

export function checkChannel(channel: unknown, { maxChannelBytes }: Limits): asserts channel is string {
  // A lone surrogate has no UTF-8 form, so two different names would become one.
  if (
    typeof channel !== 'string' ||
    !channel ||
    /\p{Cs}/u.test(channel) ||
    encodeUtf8(channel).length > maxChannelBytes
  ) {
    throw new SdspError('invalid-channel', `A channel is 1 to ${maxChannelBytes} bytes of text, not ${quote(channel)}`);
  }
}
