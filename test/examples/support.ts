import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { ROOT } from '../support/browser.ts';
import { until } from '../support/harness.ts';

/** Runs the built example as its README says, on a free port. `output` has both stdout and stderr. */
export function startExample(name, args = [], env = {}) {
  const options = { cwd: ROOT, env: { ...process.env, PORT: '0', ...env } };
  const child = spawn(process.execPath, [`dist/examples/${name}/main.js`, ...args], options);
  const example = {
    output: '',
    exited: once(child, 'close').then(([code]) => code),
    /** Resolves to the text that matched. */
    async prints(pattern) {
      await until(() => pattern.test(example.output)).catch(() => {
        throw new Error(`${name} did not print ${pattern}, but:\n${example.output}`);
      });
      return pattern.exec(example.output)[0];
    },
    url: () => example.prints(/http:\S+(?=\s)/),
    stop(signal = 'SIGKILL') {
      child.kill(signal);
      return example.exited;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text) => {
      example.output += text;
    });
  }
  onTestFinished(() => example.stop());
  return example;
}
