#!/usr/bin/env node
import { CommanderError } from 'commander';
import { toSdspError } from '../sdk/errors.ts';
import { createProgram } from './program.ts';
import { reportError } from './terminal.ts';

const WRONG_USAGE = /^invalid-(argument|channel)$/;

function exitCodeFor(thrown: unknown): number {
  // Commander has printed its own message.
  if (thrown instanceof CommanderError) return thrown.exitCode && 2;
  const error = toSdspError(thrown, 'internal', 'Unexpected failure');
  reportError(error);
  return WRONG_USAGE.test(error.code) ? 2 : 1;
}

// A reader that has seen enough, as `head` does, changes no verdict.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  process.exit(
    error.code === 'EPIPE' ? process.exitCode : exitCodeFor(toSdspError(error, 'io-error', 'Cannot write to stdout')),
  );
});
process.stderr.on('error', () => {});
process.on('uncaughtException', (error) => process.exit(exitCodeFor(error)));

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = exitCodeFor(error);
}
// A command that has failed may leave stdin or a socket open, so the process ends once its output has left.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
