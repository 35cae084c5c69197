import { decodeUtf8 } from '../../sdk/bytes.ts';
import { quote, SdspError } from '../../sdk/errors.ts';
import { DEFAULT_LIMITS } from '../../sdk/limits.ts';
import { readAll } from '../../sdk/streams.ts';
import { type Endpoint, endpointOf } from '../../transports/client/endpoint.ts';
import { httpError } from '../../transports/client/http-error.ts';
import { networkError, shortText } from '../../transports/http/requests.ts';
import { usageError } from '../options.ts';
import { note, print, printable } from '../terminal.ts';
import type { ChannelsFlags } from './command.ts';

async function request(endpoint: Endpoint, flags: ChannelsFlags): Promise<Uint8Array> {
  const { delete: channel, prefix, token, timeout } = flags;
  const listing = channel === undefined;
  // In the path, a channel called `..` would be taken for a folder.
  const url = new URL((listing ? 'channels' : 'channels/-') + endpoint.url.search, endpoint.url);
  if (!listing) url.searchParams.set('channel', channel);
  if (prefix) url.searchParams.set('prefix', prefix);
  if (token && /[^!-~]/.test(token)) throw usageError('A token is printable ASCII without spaces');
  try {
    const response = await fetch(url, {
      method: listing ? 'GET' : 'DELETE',
      headers: token ? { authorization: `Bearer ${token}` } : {},
      signal: timeout < Infinity ? AbortSignal.timeout(timeout) : undefined,
    });
    const { status, headers, body } = response;
    if (status === (listing ? 200 : 204)) return body ? await readAll(body, DEFAULT_LIMITS) : new Uint8Array();
    throw httpError(endpoint.name, { status, header: (name) => headers.get(name), body: await shortText(response) });
  } catch (error) {
    throw networkError(endpoint.name, error);
  }
}

function namesIn(body: Uint8Array, relay: string): string[] {
  try {
    return JSON.parse(decodeUtf8(body)).channels.map(String);
  } catch (cause) {
    throw new SdspError('protocol-error', `${relay} sent no list of channels; check the URL`, { cause });
  }
}

export async function channels(url: string, flags: ChannelsFlags): Promise<void> {
  const endpoint = endpointOf(url, {});
  const body = await request(endpoint, flags);
  if (flags.delete !== undefined) return note(`Deleted the channel ${quote(flags.delete)}`);
  const names = namesIn(body, endpoint.name);
  await print((flags.json ? [JSON.stringify(names)] : names).map((line) => `${printable(line)}\n`).join(''));
}
