import type { Command } from 'commander';
import { examples, objectLimitOption } from '../options.ts';

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .summary('explain a delta, a signature or frames')
    .description(
      'Explain a file operation by operation: a delta in any format, an Octodiff signature, or frames as binary, ' +
        'JSON, pipe messages, server-sent events or MIME parts.',
    )
    .argument('<file>', 'or - for stdin')
    .addOption(objectLimitOption('largest file'))
    .addHelpText(
      'after',
      examples(
        'sdsp diff old.db new.db | sdsp inspect -',
        "curl -sm 5 -H 'Accept: text/event-stream' http://127.0.0.1:7377/channels/scores/stream | sdsp inspect -",
      ),
    )
    .action(async (file: string, { maxObjectBytes }) => (await import('./run.ts')).inspect(file, maxObjectBytes));
}
