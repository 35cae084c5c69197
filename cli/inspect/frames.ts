import { inflate } from '#platform';
import { quote, toSdspError } from '../../sdk/errors.ts';
import { DEFLATE } from '../../sdk/frames/binary.ts';
import { type Frame, kindOf } from '../../sdk/frames/frame.ts';
import { toHeaders } from '../../sdk/frames/headers.ts';
import type { Limits } from '../../sdk/limits.ts';
import { isJsonType, isTextType } from '../../sdk/object/copy.ts';
import { FILE_FORMATS } from '../formats.ts';
import { plural } from '../terminal.ts';
import { describeDelta } from './deltas.ts';
import type { Found } from './encodings.ts';

async function* describePayload(
  { payload, encoding, format, type = '' }: Frame,
  limits: Limits,
): AsyncGenerator<string> {
  if (!payload.length) return;
  const sent = `  payload: ${plural(payload.length, 'byte')}`;
  if (encoding && encoding !== DEFLATE) return yield `${sent} in an unknown encoding`;
  const bytes = encoding
    ? await inflate(payload, limits).catch((error) => {
        throw toSdspError(error, 'invalid-frame', 'The payload does not decompress');
      })
    : payload;
  yield encoding ? `${sent}, ${plural(bytes.length, 'byte')} inflated` : sent;
  const known = FILE_FORMATS.find((name) => format === name || format === `x-${name}`);
  if (known) yield* describeDelta(known, bytes, '    ');
  else if (!format && (isJsonType(type) || isTextType(type))) {
    yield `    ${quote(new TextDecoder().decode(bytes.subarray(0, 512)))}`;
  }
}

export async function* describeFrame({ frame, channel }: Found, limits: Limits): AsyncGenerator<string> {
  yield `${kindOf(frame)} frame, serial ${frame.serial}${channel === undefined ? '' : `, on channel ${quote(channel)}`}`;
  for (const [name, value] of toHeaders(frame)) yield `  ${name}: ${value}`;
  yield* describePayload(frame, limits);
}
