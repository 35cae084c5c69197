// Installs the benchmark's native peer. Without it the benchmark still runs, and says what it left out.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const cwd = new URL('../bench/peers/', import.meta.url);
if (!existsSync(new URL('node_modules/zstd-napi', cwd))) {
  console.error('Installing zstd-napi, which may compile for a few minutes');
  spawnSync('npm install --no-package-lock', { cwd, stdio: ['ignore', 2, 2], shell: true });
}
