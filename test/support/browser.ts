import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, onTestFinished } from 'vitest';
import { findProgram } from './needs.ts';

export const ROOT = join(import.meta.dirname, '../..');

/** No eval, no inline code, no WebAssembly, and no string may become markup. */
const STRICT_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "connect-src 'self' http://127.0.0.1:* ws://127.0.0.1:*",
  'img-src data:',
  "require-trusted-types-for 'script'",
].join('; ');

/** Call once in a test file. The function that it gives opens a page in a new profile of one shared Chromium. */
export function withChromium() {
  let launching;
  afterAll(async () => (await launching)?.close());
  return async (url, options = {}) => {
    launching ??= chromium.launch({
      executablePath: findProgram('chromium'),
      args: ['--disable-gpu', '--disable-quic'],
    });
    const context = await (await launching).newContext(options);
    onTestFinished(() => context.close());
    /** Uncaught errors and violations of the page's policy. */
    const problems = [];
    const page = await context.newPage();
    page.setDefaultTimeout(20_000);
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (line) => /Content Security Policy|Trusted/.test(line.text()) && problems.push(line.text()));
    await page.goto(url);
    return Object.assign(page, {
      problems,
      /** Playwright's own waitForFunction needs eval, which the pages' policies forbid. */
      async until(check, argument) {
        for (const deadline = Date.now() + 20_000; !(await page.evaluate(check, argument)); ) {
          if (Date.now() > deadline) throw new Error(`The page never came to ${check}`);
          await new Promise((resolve) => setTimeout(resolve, 10));
        }
      },
    });
  };
}

/** A page that loads these scripts. */
export function pageWith(...scripts) {
  const tags = scripts.map((src) => `<script src="${src}"></script>`).join('');
  return `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><div id="root"></div>${tags}`;
}

/** Serves `files`, by path, and the single-file builds, all under a strict policy. */
export async function serveSite(files, { policy = STRICT_POLICY } = {}) {
  const server = createServer(({ url }, response) => {
    const body = /^\/sdsp\.m?js$/.test(url) ? readFileSync(join(ROOT, 'dist/browser', url)) : files[url];
    const type = /js$/.test(url) ? 'text/javascript' : 'text/html';
    response.writeHead(body ? 200 : 404, { 'content-type': type, 'content-security-policy': policy }).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}
