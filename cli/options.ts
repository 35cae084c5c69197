import { type Command, Option } from 'commander';
import { quote, SdspError } from '../sdk/errors.ts';
import { DEFAULT_LIMITS } from '../sdk/limits.ts';
import { size } from './units.ts';

export function usageError(message: string): SdspError {
  return new SdspError('invalid-argument', message);
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/** A flag that the environment can set too: `--allow-host` is SDSP_ALLOW_HOST. */
export function setting(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.env(`SDSP_${option.name().toUpperCase().replaceAll('-', '_')}`);
}

export function objectLimitOption(description: string): Option {
  const { maxObjectBytes } = DEFAULT_LIMITS;
  return setting('--max-object-bytes <size>', description)
    .argParser(size.parse)
    .default(maxObjectBytes, size.show(maxObjectBytes));
}

/** Parses a flag that may be repeated, or hold a list with commas. */
export function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').flatMap((item) => item.trim() || [])];
}

/** Commander turns a switch on whenever its variable exists, even as `false`. */
export function readSwitches(command: Command): void {
  for (const option of command.options) {
    const key = option.attributeName();
    if (!option.isBoolean() || command.getOptionValueSource(key) !== 'env') continue;
    const text = process.env[option.envVar as string]?.trim() ?? '';
    const on = /^(true|1|yes|on)$/i.test(text);
    if (!on && !/^(false|0|no|off)$/i.test(text)) {
      throw usageError(`${option.envVar} is true or false, not ${quote(text)}`);
    }
    command.setOptionValueWithSource(key, on, 'env');
  }
}

/** Leaves at most one of these settings. A flag wins over the variables of all of them. */
export function keepOneOf(command: Command, ...keys: string[]): void {
  const given = command.options.filter(
    (option) =>
      keys.includes(option.attributeName()) && (command.getOptionValue(option.attributeName()) ?? false) !== false,
  );
  const flags = given.filter((option) => command.getOptionValueSource(option.attributeName()) === 'cli');
  const kept = flags.length ? flags : given;
  if (kept.length > 1) {
    const names = kept.map((option) => (flags.length ? option.long : option.envVar));
    throw usageError(`${names.join(' and ')} exclude each other; give one of them`);
  }
  for (const option of given) if (option !== kept[0]) command.setOptionValue(option.attributeName(), undefined);
}
