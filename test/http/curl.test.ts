import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startRelay } from '../support/harness.ts';
import { lacks } from '../support/needs.ts';
import { scratch } from '../support/scratch.ts';

const page = readFileSync(new URL('../../docs/http.md', import.meta.url), 'utf8');

/** In the page's output, `…` stands for any text. */
function patternOf(shown) {
  const pieces = shown.trim().replace(/\n…\n/g, '…').split('…');
  return new RegExp(`^${pieces.map((piece) => piece.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('[^]*?')}`);
}

test.skipIf(lacks('curl'))('the commands of docs/http.md print what it shows', { timeout: 120_000 }, async () => {
  const env = { PATH: process.env.PATH, RELAY: (await startRelay()).url };
  const cwd = scratch();
  const examples = [...page.matchAll(/```sh\n([^`]+)```\n\n```text\n([^`]+)```/g)];
  expect(examples).toHaveLength(page.split('```sh').length - 1);
  for (const [, commands, shown] of examples) {
    const streams = commands.includes('/stream');
    const shell = spawn('sh', ['-ec', streams ? `exec ${commands}` : commands], { cwd, env });
    const closed = once(shell, 'close');
    let output = '';
    shell.stdout.on('data', (chunk) => {
      output += chunk.toString().replaceAll('\r', '');
    });
    if (!streams) expect(await closed, commands).toEqual([0, null]);
    await expect.poll(() => output, { timeout: 20_000, interval: 5 }).toMatch(patternOf(shown));
    shell.kill();
  }
});
