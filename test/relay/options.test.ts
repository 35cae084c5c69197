import { createRelay, lmdbLog, memoryLog, redisLog } from 'sdsp/relay';
import { fileStore, redisStore, s3Store } from 'sdsp/storage';
import { expect, test } from 'vitest';
import { NETWORK, refusal, startRelay, until, watch } from '../support/harness.ts';
import { SECRET } from './support.ts';

test.each([
  ['allowedOrigins', '*'],
  ['allowedHosts', 'relay.internal'],
  ['formats', { name: 'x-one' }],
  ['jwt', SECRET],
  ['log', memoryLog],
  ['log', Promise.resolve()],
  ['server', {}],
])('a wrong %s option is named, and not quoted', async (name, value) => {
  const { code, message } = await refusal(createRelay({ port: 0, [name]: value }));
  expect([code, message]).toEqual(['invalid-argument', expect.stringContaining(`The ${name} option`)]);
  expect(message).not.toContain(SECRET);
});

test.each(Object.entries({ lmdbLog, redisLog, fileStore, redisStore, s3Store }))(
  '%s needs options',
  async (_name, open) => {
    expect(await refusal((async () => open())())).toMatchObject({ code: 'invalid-argument' });
  },
);

test.each(Object.entries(NETWORK))('%s says when an https URL leads to a relay without TLS', async (_name, dial) => {
  const { url } = await startRelay();
  const reasons = [];
  watch(dial(url.replace('http', 'https'))).on('status', (_status, error) => reasons.push(error?.message));
  await until(() => reasons.length);
  expect(reasons[0]).toMatch(/does not speak TLS; use http:/);
});
