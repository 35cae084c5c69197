import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { bearer, call, certificate, ROUND_TRIP, roundTrip, SECRET, token } from '../relay/support.ts';
import { runCli } from '../support/cli.ts';
import { NETWORK, publisher, startRelay, until, watch } from '../support/harness.ts';
import { findProgram, lacks } from '../support/needs.ts';
import { seeded } from '../support/random.ts';
import { freePort } from '../support/redis.ts';
import { scratch } from '../support/scratch.ts';
import { eventually, SLOW } from './support.ts';

const page = readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8');

/** nginx with the page's configuration, a plain port besides, and gzip for every type. */
async function startNginx(relay) {
  const folder = scratch();
  const { certFile, keyFile } = certificate();
  const [port, tlsPort] = await Promise.all([freePort(), freePort()]);
  let site = /```nginx\n([^`]+)```/.exec(page)[1];
  for (const [documented, here] of [
    ['127.0.0.1:7377', new URL(relay.url).host],
    ['listen 443', `listen 127.0.0.1:${port}; listen 127.0.0.1:${tlsPort}`],
    ['/etc/sdsp/chain.pem', certFile],
    ['/etc/sdsp/key.pem', keyFile],
    ['/var/log/nginx', folder],
  ]) {
    expect(site).toContain(documented);
    site = site.replace(documented, here);
  }
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const http = `${paths.join(' ')} access_log off; gzip on; gzip_types *; gzip_proxied any; gzip_min_length 1;\n${site}`;
  writeFileSync(join(folder, 'nginx.conf'), `daemon off; master_process off; pid pid; events {} http { ${http} }`);
  const child = spawn(findProgram('nginx'), ['-p', folder, '-c', 'nginx.conf'], { stdio: 'ignore' });
  onTestFinished(async () => void (child.kill('SIGKILL') && (await once(child, 'exit'))));
  // nginx writes this once it has its ports.
  await eventually(() => existsSync(join(folder, 'pid')) || child.exitCode !== null);
  expect(child.exitCode).toBeNull();
  return {
    url: `http://127.0.0.1:${port}/sdsp`,
    tlsUrl: `https://127.0.0.1:${tlsPort}/sdsp`,
    certFile,
    accessLog: () => readFileSync(join(folder, 'sdsp.log'), 'utf8'),
  };
}

describe.skipIf(lacks('nginx', 'openssl'))('behind nginx, set up as docs/deployment.md says', () => {
  async function setUp() {
    return {
      nginx: await startNginx(await startRelay({ jwt: { secret: SECRET }, heartbeatMs: 600_000 })),
      given: await token(),
    };
  }

  test.each(Object.entries(NETWORK))(
    '%s delivers a small frame with nothing after it, and large ones',
    SLOW,
    async (_name, dial) => {
      const { nginx, given } = await setUp();
      const transport = dial(nginx.url, { token: given });
      expect(await roundTrip(transport, 'a/../b')).toEqual(ROUND_TRIP);
      const subscriber = watch(transport);
      for (const [serial, storage] of [undefined, { aboveBytes: 1000 }].entries()) {
        const bytes = seeded(serial).bytes(1_200_000);
        await publisher(transport, { storage }).snapshot(bytes);
        await subscriber.reaches(serial);
        expect(Buffer.compare(subscriber.value, bytes)).toBe(0);
      }
    },
  );

  test('TLS and If-Match work, and no token is in the access log', SLOW, async () => {
    const { nginx, given } = await setUp();
    const env = { NODE_EXTRA_CA_CERTS: nginx.certFile, SDSP_TOKEN: given };
    expect(await runCli(['publish', nginx.tlsUrl, 'c', '-'], { env, input: '[1]' })).toMatchObject({ code: 0 });
    const url = `${nginx.url}/channels/c`;
    const compressed = await fetch(`${url}?access_token=${given}`);
    expect(await compressed.json()).toEqual([1]);
    const etag = compressed.headers.get('etag');
    expect(etag).toMatch(/^W\//);
    expect(
      (await call(url, { method: 'PUT', body: '[2]', headers: { ...bearer(given), 'if-match': etag } })).status,
    ).toBe(200);
    await until(() => nginx.accessLog().includes('GET /sdsp/channels/c 200'));
    expect(nginx.accessLog()).not.toContain(given);
  });
});
