import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Subscriber } from 'sdsp';
import { websocket } from 'sdsp/websocket';
import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';
import { startRelay } from '../support/cli.ts';
import { scratch } from '../support/scratch.ts';

/** One relay process for all the tests of a file. */
export function sharedRelay(args = ['--memory']) {
  const shared = { url: '' };
  let relay;
  beforeAll(async () => {
    relay = await startRelay(args, { keep: true });
    shared.url = relay.url;
  });
  afterAll(() => relay.kill('SIGTERM'));
  return shared;
}

/** A scratch folder that holds these files. */
export function folderWith(files) {
  const cwd = scratch();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
  return cwd;
}

export function until(check) {
  return vi.waitUntil(check, { timeout: 20_000, interval: 10 });
}

/** Resolves, once subscribed, to a list that gains each version's exact text. */
export async function record(url, channel) {
  const subscriber = new Subscriber({ transport: websocket(url), channel });
  onTestFinished(() => subscriber.close());
  const seen = [];
  subscriber.on('update', ({ raw }) => seen.push(Buffer.from(raw).toString()));
  await until(() => subscriber.status === 'live');
  return seen;
}

export function put(url, channel, body, type = 'text/plain') {
  return fetch(`${url}/channels/-?channel=${encodeURIComponent(channel)}`, {
    method: 'PUT',
    headers: { 'content-type': type },
    body,
  });
}

export const utf16 = (text) => Buffer.from(text, 'utf16le');

/** The ways in which one text gets saved. */
export const SAVED_AS = {
  bom: (text) => Buffer.from(`\ufeff${text}`),
  crlf: (text) => Buffer.from(text.replaceAll('\n', '\r\n\r\n')),
  unended: (text) => Buffer.from(text.trimEnd()),
  utf16: (text) => utf16(`\ufeff${text}`),
  utf16be: (text) => utf16(`\ufeff${text}`).swap16(),
  utf16Bare: utf16,
  utf16beBare: (text) => utf16(text).swap16(),
};
