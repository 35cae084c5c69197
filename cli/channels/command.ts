import { type Command, Option } from 'commander';
import { timeoutOption, tokenOption, URL_HELP } from '../client/options.ts';
import { examples } from '../options.ts';

export interface ChannelsFlags {
  delete?: string;
  prefix?: string;
  json?: boolean;
  token?: string;
  timeout: number;
}

export function addChannelsCommand(program: Command): void {
  program
    .command('channels')
    .summary("list or delete a relay's channels")
    .description("List a relay's channels, one on each line, or delete one. With auth, the token must grant admin.")
    .argument('<url>', URL_HELP)
    .option('--prefix <text>', 'list only the names that start with this')
    .option('--json', 'print a JSON array, which keeps every name exact')
    .addOption(new Option('--delete <name>', 'delete this channel').conflicts(['prefix', 'json']))
    .addOption(tokenOption())
    .addOption(timeoutOption('how long to wait for the answer').default(10_000, '10s'))
    .addHelpText(
      'after',
      examples('sdsp channels http://127.0.0.1:7377', 'sdsp channels http://127.0.0.1:7377 --delete scores'),
    )
    .action(async (url: string, flags: ChannelsFlags) => (await import('./run.ts')).channels(url, flags));
}
