import { Book } from '../core/book.ts';
import { CannotRun, Mismatch, show, Unreachable } from '../core/failure.ts';
import { freshChannel, Stage, type Target } from '../core/scene.ts';
import { ATTACH_STEPS } from './attach-steps.ts';
import { BINDING_STEPS } from './binding-steps.ts';
import type { Link } from './link.ts';
import { PUBLISH_STEPS } from './publish-steps.ts';
import { RECEIVE_STEPS } from './receive-steps.ts';
import { expectEvent, RelayScene } from './scene.ts';
import { streamLink } from './stream.ts';
import { websocketLink } from './websocket.ts';

export const RELAY_STEPS = { ...ATTACH_STEPS, ...PUBLISH_STEPS, ...RECEIVE_STEPS, ...BINDING_STEPS };

const LINKS: Record<string, (url: URL) => Link> = { websocket: websocketLink, sse: streamLink, multipart: streamLink };
export const SERVER_BINDINGS = Object.keys(LINKS);

/** Beyond this, reaching the limit would burden a shared relay. */
const LARGEST_TESTED_LIMIT = 128 << 20;

export interface RelayTargetOptions {
  bindings?: readonly string[];
  capabilities: readonly string[];
  token?: string;
  expiringToken?: string;
  timeoutMs: number;
}

/** Attaches once, to see that the target can be reached and what it says of itself. */
export async function probe(
  binding: string,
  enter: (stage: Stage) => Promise<RelayScene>,
  { capabilities, token, expiringToken, timeoutMs }: RelayTargetOptions,
): Promise<{ capabilities: Set<string>; variables: Record<string, string> }> {
  const stage = new Stage(new Book({}, {}, {}), binding, timeoutMs);
  try {
    const scene = await enter(stage);
    const [{ events }] = await scene.link(
      stage,
      new Map([['probe', { op: 'publish', channel: freshChannel(), token }]]),
    );
    const { formats = [], maxObjectBytes } = await expectEvent(events, { op: 'attached' });
    const found = [...capabilities, ...formats];
    if (maxObjectBytes <= LARGEST_TESTED_LIMIT) found.push('object-limit');
    if (expiringToken) found.push('token-expiry');
    const variables = {
      overLimit: String(Math.floor(maxObjectBytes) + 1),
      tokenInQuery: encodeURIComponent(token ?? ''),
    };
    return {
      capabilities: new Set(found),
      variables: { ...variables, token: token ?? '', expiringToken: expiringToken ?? '' },
    };
  } catch (error) {
    if (!(error instanceof Mismatch)) throw error;
    const cure = /unauthorized|forbidden|token-expired/.test(error.actual)
      ? 'Give a token that may publish and subscribe to sdsp-conformance-*'
      : 'Check that the target is running, and name its bindings with --binding if it lacks this one';
    throw new Unreachable(`Cannot attach over ${binding}: ${error.message}. ${cure}`);
  } finally {
    await stage.clear();
  }
}

export function relayUrl(text: string): URL {
  const address = text.replace(/^ws/i, 'http');
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new CannotRun(`A relay's URL starts with http, https, ws or wss, unlike ${show(text)}`);
  }
  if (url.username || url.password || url.search) {
    throw new CannotRun("A relay's URL has no credentials and no query; give a token instead");
  }
  return new URL(url.origin + url.pathname.replace(/\/?$/, '/'));
}

export async function serverTarget(address: string, options: RelayTargetOptions): Promise<Target<RelayScene>> {
  const url = relayUrl(address);
  if (options.capabilities.includes('auth') && !options.token) throw new CannotRun('The capability auth needs a token');
  const enter = async (stage: Stage): Promise<RelayScene> =>
    new RelayScene(stage, LINKS[stage.binding](url), url, options.token);
  const bindings: Target['bindings'] = new Map();
  for (const binding of options.bindings ?? SERVER_BINDINGS) {
    if (!Object.hasOwn(LINKS, binding)) {
      throw new CannotRun(`A server's binding is one of ${SERVER_BINDINGS.join(', ')}, not ${show(binding)}`);
    }
    bindings.set(binding, await probe(binding, enter, options));
  }
  return { suite: 'relay', steps: RELAY_STEPS, bindings, enter, async close() {} };
}
