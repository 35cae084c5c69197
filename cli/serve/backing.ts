import { mkdir, rm } from 'node:fs/promises';
import { lmdbLog, memoryLog, type RelayOptions, redisLog } from '../../transports/relay/index.ts';
import { onFile } from '../files/errors.ts';
import { usageError } from '../options.ts';
import type { ServeFlags } from './command.ts';
import { retentionFlags } from './numbers.ts';

/** Where a relay keeps its channels. */
export interface Backing {
  options: Pick<RelayOptions, 'log'>;
  /** Removes what was made for a relay that then did not start. */
  undo?(): Promise<void>;
}

export async function openBacking(flags: ServeFlags): Promise<Backing> {
  const { memory, redis, redisPrefix, data = '.sdsp' } = flags;
  const retention = retentionFlags.read(flags);
  if (memory) return { options: { log: memoryLog({ retention }) } };
  if (redis !== undefined) return { options: { log: await redisLog({ url: redis, prefix: redisPrefix, retention }) } };
  if (!data) throw usageError('--data needs the name of a folder');
  const made = await onFile('make the folder', data, () => mkdir(data, { recursive: true }));
  return {
    options: { log: await lmdbLog({ path: data, retention }) },
    undo: made ? () => rm(made, { recursive: true, force: true }) : undefined,
  };
}
