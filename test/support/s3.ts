import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** An s3rver with one empty bucket on a free loopback port: `{ options, close }`, where `options` suit `s3Store`. */
export async function startS3() {
  const folder = mkdtempSync(join(tmpdir(), 'sdsp-s3-'));
  // Its continuation tokens use DES, which needs a process of its own with the legacy ciphers.
  const execArgv = ['--openssl-legacy-provider', '--no-deprecation'];
  const child = fork(join(import.meta.dirname, 's3-server.mjs'), [folder], { execArgv });
  const exited = once(child, 'exit');
  const [port] = await Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error('s3rver ended'))),
  ]);
  return {
    options: { url: `http://127.0.0.1:${port}/bucket`, accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' },
    async close() {
      child.kill('SIGKILL');
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
