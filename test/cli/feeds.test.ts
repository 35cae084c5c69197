import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runCli, startCli, startRelay } from '../support/cli.ts';
import { FEEDS, feedFiles, lacksData } from '../support/needs.ts';
import { scratch } from '../support/scratch.ts';

function expected(file) {
  const bytes = readFileSync(file);
  if (file.endsWith('.json')) return JSON.stringify(JSON.parse(bytes.toString()));
  return JSON.stringify(bytes.toString(file.endsWith('.txt') ? 'utf8' : 'base64'));
}

test.skipIf(lacksData())(
  'every feed reaches a subscriber version by version, and a late one byte for byte',
  async () => {
    const { url } = await startRelay([], { cwd: scratch() });
    for (const feed of FEEDS) {
      const files = feedFiles(feed);
      const throughout = startCli(['subscribe', url, feed, '--json']);
      await throughout.prints('stderr', /is empty/);

      const published = await runCli(['publish', url, feed, ...files, '--freeze']);
      expect(published, feed).toMatchObject({ code: 0, stdout: '' });
      const [, sent, input] = /sent ([\d,]+) bytes for ([\d,]+) bytes of input/.exec(published.stderr);
      const total = files.reduce((sum, file) => sum + readFileSync(file).length, 0);
      expect(Number(input.replaceAll(',', ''))).toBe(total);
      expect(Number(sent.replaceAll(',', ''))).toBeLessThan(total / 10);

      const once = await runCli(['subscribe', url, feed, '--once']);
      expect(once.bytes.equals(readFileSync(files.at(-1))), feed).toBe(true);

      const { code, stdout } = await throughout.exited;
      const seen = stdout
        .trimEnd()
        .split('\n')
        .map((line) => JSON.parse(line))
        .map(({ value, text, base64 }) => JSON.stringify(value ?? text ?? base64));
      const changed = files.filter((file, at) => !at || !readFileSync(file).equals(readFileSync(files[at - 1])));
      expect(code).toBe(0);
      expect(seen.length, feed).toBe(changed.length);
      expect(changed.filter((file, at) => seen[at] !== expected(file))).toEqual([]);
    }
  },
  180_000,
);
