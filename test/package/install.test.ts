import { execFile } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { transformSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { lacks } from '../support/needs.ts';
import { linksOf, PAGES, snippetsOf } from './snippets.ts';

const SLOW = { timeout: 600_000 };
const root = mkdtempSync(join(tmpdir(), 'sdsp-'));
const [clone, app] = [join(root, 'clone'), join(root, 'app')];
const tool = (name) => resolve('node_modules/.bin', name);
// What `npm test` says of this project would mislead the npm that it starts.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|NODE_ENV)/.test(name)),
);
let tarball;

function run(cwd, command, ...args) {
  return promisify(execFile)(command, args, { cwd, env, maxBuffer: 2 ** 26 }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
}

async function install(folder, source) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module", "private": true }');
  await run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source);
}

async function runsTheReadme(folder) {
  const [{ code, prints }] = snippetsOf('README.md');
  writeFileSync(join(folder, 'hello.mjs'), code);
  expect(await run(folder, process.execPath, 'hello.mjs')).toEqual({ stdout: prints, stderr: '' });
  writeFileSync(join(folder, 'old.txt'), 'one\n');
  writeFileSync(join(folder, 'new.txt'), 'two\n');
  const { stdout } = await run(folder, 'npx', '--no', 'sdsp', 'diff', '--format', 'diffe', 'old.txt', 'new.txt');
  expect(stdout).toBe('1c\ntwo\n.\n');
}

beforeAll(async () => {
  // Packing builds, which must not happen in the dist/ that other tests are using.
  cpSync('.', clone, {
    recursive: true,
    filter: (path) => !/^(node_modules|dist|\.git|\.sdsp|.*\.tgz)$/.test(basename(path)),
  });
  symlinkSync(resolve('node_modules'), join(clone, 'node_modules'), 'junction');
  await run(clone, 'npm', 'pack', '--pack-destination', root);
  tarball = join(
    root,
    readdirSync(root).find((name) => name.endsWith('.tgz')),
  );
  await install(app, tarball);
}, SLOW.timeout);

afterAll(() => rmSync(root, { recursive: true, force: true }), SLOW.timeout);

describe('the packed package', SLOW, () => {
  test("runs the README's example and its command", () => runsTheReadme(app));

  test('has every entry point, with nothing but its dependencies', async () => {
    const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
    const names = Object.keys(exports).flatMap((name) =>
      exports[name].types && name !== './react' ? name.replace('.', 'sdsp') : [],
    );
    const program = `for (const name of ${JSON.stringify(names)}) console.log(Object.keys(await import(name)).length > 0)`;
    const { stdout } = await run(app, process.execPath, '--input-type=module', '-e', program);
    expect(stdout).toBe('true\n'.repeat(names.length));
  });

  test('has all that its docs link to', () => {
    const targets = PAGES.flatMap((page) => linksOf(page).map(([, path]) => join(dirname(page), path)));
    expect(targets.filter((target) => !existsSync(join(app, 'node_modules/sdsp', target)))).toEqual([]);
  });

  test('passes publint and are-the-types-wrong', async () => {
    await expect(run(root, tool('publint'), 'run', tarball, '--strict')).resolves.toBeDefined();
    await expect(run(root, tool('attw'), tarball, '--profile', 'esm-only')).resolves.toBeDefined();
  });

  test('builds in a Vite project with no configuration', async () => {
    const entries = [
      'websocket',
      'sse',
      'multipart',
      'fallback',
      'pipe',
      'memory',
      'vcdiff',
      'json-patch',
      'diffe',
      'persist',
      'repair',
      'dictionary',
    ];
    const imports = ['sdsp', ...entries.map((name) => `sdsp/${name}`)].map(
      (name, at) => `import * as m${at} from '${name}'; console.log(m${at});`,
    );
    writeFileSync(join(app, 'main.js'), imports.join('\n'));
    writeFileSync(join(app, 'index.html'), '<script type="module" src="/main.js"></script>');
    const { stdout, stderr } = await run(app, tool('vite'), 'build');
    expect(stdout + stderr).not.toMatch(/externalized|warn/i);
    const assets = join(app, 'dist/assets');
    expect(readdirSync(assets).filter((name) => /["']node:/.test(readFileSync(join(assets, name), 'utf8')))).toEqual(
      [],
    );
  });

  const snippets = PAGES.flatMap(snippetsOf);

  test("type-checks the docs' snippets", async () => {
    const folder = join(app, 'snippets');
    mkdirSync(join(folder, 'node_modules'), { recursive: true });
    for (const name of ['@types', 'react', 'express', 'vitest'])
      symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name), 'junction');
    for (const { file, code } of snippets) writeFileSync(join(folder, file), code);
    const compilerOptions = {
      strict: true,
      noEmit: true,
      allowJs: true,
      module: 'nodenext',
      target: 'es2022',
      jsx: 'react-jsx',
      types: ['node'],
    };
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    expect((await run(folder, tool('tsc'))).stdout).toBe('');
  });

  test.each(snippets.filter(({ prints }) => prints))(
    'runs $file, which prints what it says',
    async ({ file, code, prints }) => {
      writeFileSync(join(app, `${file}.mjs`), transformSync(code, { loader: 'ts' }).code);
      expect(await run(app, process.execPath, `${file}.mjs`)).toEqual({ stdout: prints, stderr: '' });
    },
  );
});

test.skipIf(lacks('git'))("installed from a git URL, it runs the README's example and its command", SLOW, async () => {
  rmSync(join(clone, 'node_modules'));
  await run(clone, 'git', 'init', '--quiet');
  await run(clone, 'git', 'add', '--all');
  await run(
    clone,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    '-c',
    'commit.gpgsign=false',
    'commit',
    '--quiet',
    '-m',
    'test',
  );
  await install(join(root, 'from-git'), `git+${pathToFileURL(clone)}`);
  await runsTheReadme(join(root, 'from-git'));
});
