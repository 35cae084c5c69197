import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runCli } from '../support/cli.ts';
import { put, sharedRelay } from './support.ts';

const relay = sharedRelay();
const { frames } = JSON.parse(readFileSync(new URL('../../spec/golden/frames.json', import.meta.url), 'utf8'));
const delta = frames.find(({ json }) => json.headers['X-Delta-Format'] === 'vcdiff');
const inspect = (input) => runCli(['inspect', '-'], { input });
const hex = (text) => Buffer.from(text, 'hex');

test.each([
  ['binary', hex(delta.binary)],
  ['a sequence', hex(delta.sequence)],
  ['a MIME part', hex(delta.mime)],
  ['a binary pipe message', hex(delta.pipeBinary)],
  ['a text pipe message', `${delta.pipeText}\r\n`],
  ['JSON', JSON.stringify(delta.json, null, 2)],
])('explains a frame given as %s', async (_name, input) => {
  const { code, stdout } = await inspect(input);
  expect(code).toBe(0);
  for (const [name, value] of Object.entries(delta.json.headers)) expect(stdout).toContain(`  ${name}: ${value}\n`);
  expect(stdout).toMatch(/^delta frame.* window .*\n1 frame\n$/s);
});

test('explains every golden frame, and shows what comes before a damaged one', async () => {
  const lines = frames.map(({ json }) => JSON.stringify(json));
  const { code, stdout, stderr } = await inspect([...lines, '{"headers":{}}'].join('\n'));
  expect(stdout.match(/^\w+ frame, serial/gm)).toHaveLength(frames.length);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/\[invalid-frame\]\n$/)]);
});

test.each(['text/event-stream', 'multipart/mixed'])(
  'explains a capture of %s, without control characters',
  async (accept) => {
    await put(relay.url, 'live', 'red \x1b[31m \u009b end');
    const response = await fetch(`${relay.url}/channels/live/stream`, { headers: { accept } });
    let capture = Buffer.alloc(0);
    for await (const chunk of response.body) {
      capture = Buffer.concat([capture, chunk]);
      if (/serial/i.test(capture.toString())) break;
    }
    expect((await inspect(capture)).stdout).toContain('"red \\u001b[31m \\u009b end"\n1 frame\n');
  },
);
