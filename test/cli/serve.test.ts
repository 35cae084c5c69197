import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { createProgram } from '../../cli/program.ts';
import { count, duration, size } from '../../cli/units.ts';
import { runCli, startRelay } from '../support/cli.ts';
import { scratch } from '../support/scratch.ts';
import { folderWith, put, SAVED_AS } from './support.ts';

const SECRET = 'a secret of at least thirty-two bytes';

test('keeps channels in .sdsp through a crash, logs JSON, and stops gracefully', async () => {
  const cwd = scratch();
  const first = await startRelay([], { cwd });
  await put(first.url, 'kept', 'value');
  const rival = await runCli(['serve', '--port', '0'], { cwd });
  expect([rival.code, rival.stderr]).toEqual([1, expect.stringContaining('[conflict]')]);
  await first.kill();

  const second = await startRelay([], { env: { SDSP_DATA_DIR: join(cwd, '.sdsp') } });
  expect(await (await fetch(`${second.url}/channels/kept`)).text()).toBe('value');
  const { code, stdout, stderr } = await second.kill('SIGTERM');
  expect([code, stdout]).toEqual([0, `${second.url}\n`]);
  expect(
    stderr
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line).event),
  ).toEqual(['listening', 'closed']);
});

test('the environment sets what no flag does', async () => {
  const cwd = scratch();
  const env = {
    SDSP_PATH: '/env',
    SDSP_MAX_OBJECT_BYTES: '1KiB',
    SDSP_DATA_DIR: 'data',
    SDSP_LOG_LEVEL: 'silent',
    SDSP_JWKS: '',
  };
  const relay = await startRelay(['--memory', '--path', '/flag'], { cwd, env });
  expect(new URL(relay.url).pathname).toBe('/flag');
  expect((await put(relay.url, 'a', 'x'.repeat(1024))).ok).toBe(true);
  expect((await put(relay.url, 'a', 'x'.repeat(1025))).status).toBe(413);
  expect((await relay.kill('SIGINT')).stderr).toBe('');
  expect(readdirSync(cwd)).toEqual([]);
});

test.each([
  [['--host', '0.0.0.0'], { SDSP_ALLOW_ANONYMOUS: 'false' }, /--allow-anonymous/],
  [[], { SDSP_ALLOW_ANONYMOUS: 'maybe' }, /true or false/],
  [['--data', 'deep/er', '--jwt-secret', 'short'], {}, /at least 32 bytes/],
  [['--data', 'here', '--memory'], {}, /exclude each other/],
  [['--jwt-issuer', 'me'], {}, /need --jwt-secret/],
  [['--store', 'http://127.0.0.1/bucket'], {}, /AWS_ACCESS_KEY_ID/],
  [['--store', import.meta.filename], {}, /--store takes a folder/],
  [['--tls-cert', 'cert.pem'], {}, /--tls-key/],
  [[], { SDSP_HEARTBEAT: '30' }, /SDSP_HEARTBEAT.*with its unit/],
])('refuses %j with %j, and leaves no folder', async (args, env, message) => {
  const cwd = scratch();
  const refused = await runCli(['serve', '--port', '0', ...args], { cwd, env });
  expect(refused).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect(readdirSync(cwd)).toEqual([]);
});

test('tokens grant what they name, and an admin lists and deletes channels', async () => {
  const cwd = folderWith({ secret: SAVED_AS.utf16(`${SECRET}\r\n`), file: 'text' });
  const { url } = await startRelay(['--memory', '--jwt-secret-file', 'secret', '--jwt-audience', 'us'], { cwd });
  const made = await runCli(['token', '--publish', '..*', '--admin', '--audience', 'us'], {
    env: { SDSP_JWT_SECRET: SECRET },
  });
  const options = { cwd, env: { SDSP_TOKEN: made.stdout } };
  const name = '../a&b=\n\x1b';
  expect((await runCli(['publish', url, name, 'file'], options)).code).toBe(0);
  expect((await runCli(['subscribe', url, name, '--once'], options)).stderr).toMatch(/^sdsp: .*\[forbidden\]\n$/);
  expect((await runCli(['channels', url])).stderr).toMatch(/\[unauthorized\]/);
  expect((await runCli(['channels', url], options)).stdout).toBe('../a&b=\\u000a\\u001b\n');
  expect((await runCli(['channels', url, '--delete', name], options)).code).toBe(0);
  expect((await runCli(['channels', url, '--json'], options)).stdout).toBe('[]\n');
});

test('--jwks reads a key set from a file', async () => {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const cwd = folderWith({ keys: JSON.stringify({ keys: [await exportJWK(publicKey)] }) });
  const { url } = await startRelay(['--memory', '--jwks', 'keys'], { cwd });
  const token = await new SignJWT({ sdsp: { admin: true } }).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
  expect((await fetch(`${url}/channels`)).status).toBe(401);
  expect((await fetch(`${url}/channels`, { headers: { authorization: `Bearer ${token}` } })).status).toBe(200);
});

test('sizes, durations and counts are read with their units', () => {
  expect(['64MiB', '1.5 kb', '4096', '2g'].map(size.parse)).toEqual([2 ** 26, 1500, 4096, 2 ** 31]);
  expect(['250ms', '1.5s', '2m', '0'].map(duration.parse)).toEqual([250, 1500, 120_000, 0]);
  for (const text of ['', '-1', '1.5', '1e3', '12 cats']) {
    for (const unit of [size, duration, count]) expect(() => unit.parse(text), text).toThrow(/^Give/);
  }
});

test('every command shows examples in its help', () => {
  for (const command of createProgram().commands) {
    let help = '';
    command
      .configureOutput({
        writeOut: (text) => {
          help += text;
        },
      })
      .outputHelp();
    expect(help).toMatch(new RegExp(`Examples:.*sdsp ${command.name()}`, 's'));
  }
});
