import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { expect, test } from 'vitest';

async function bundle(name) {
  const { outputFiles } = await build({
    stdin: { contents: `export { ${name} } from './sdk/formats/vcdiff/index.ts';`, resolveDir: process.cwd() },
    plugins: [
      {
        name: 'leave out what every subscriber has anyway',
        setup: (plugin) =>
          plugin.onResolve({ filter: /\/(errors|limits)\.ts$/ }, () => ({
            path: 'sdk',
            external: true,
            sideEffects: false,
          })),
      },
    ],
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
  });
  return outputFiles[0].text;
}

test('importing only apply takes under 2,200 bytes, with no encoder', async () => {
  const decoder = await bundle('apply');
  expect(gzipSync(decoder, { level: 9 }).length).toBeLessThan(2200);
  expect(decoder).not.toContain('WebAssembly');
  expect(await bundle('diff')).toContain('WebAssembly');
});
