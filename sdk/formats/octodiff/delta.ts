import { createSha1 } from '#sha1';
import { concat } from '../../bytes.ts';
import { collectObject } from '../shared/output.ts';
import { asRandomAccess, type ByteSource, blocksOf } from '../shared/reader.ts';
import { ChunkIndex } from './chunk-index.ts';
import { deltaHeader, encodeCommand } from './commands.ts';
import { continues, type Run } from './matcher.ts';
import { BLOCK_BYTES, type ProgressOptions } from './progress.ts';
import { scanBlocks } from './scan.ts';
import { readSignature, type SignatureLimits } from './signature.ts';

export interface DeltaOptions extends ProgressOptions, SignatureLimits {
  /** Largest delta for a target that is a stream, since that delta is held until the stream ends. Default 64 MiB. */
  maxObjectBytes?: number;
}

function commandFor({ signedOffset, length }: Run): Uint8Array {
  return encodeCommand({ baseOffset: signedOffset, length });
}

async function* commandsFor(
  target: ByteSource,
  index: ChunkIndex,
  { onProgress }: ProgressOptions,
  onBytes?: (bytes: Uint8Array) => void,
): AsyncGenerator<Uint8Array> {
  // The latest copy waits, because the next block may extend it.
  let copy: Run | undefined;
  for await (const { bytes, offset, runs } of scanBlocks(target, index, { onProgress })) {
    onBytes?.(bytes);
    const parts: Uint8Array[] = [];
    for (const run of runs) {
      if (copy && continues(copy, run)) {
        copy.length += run.length;
        continue;
      }
      if (copy) parts.push(commandFor(copy));
      copy = run.signedOffset === undefined ? undefined : run;
      if (!copy) parts.push(commandFor(run), bytes.subarray(run.offset - offset, run.offset - offset + run.length));
    }
    if (parts.length > 0) yield concat(parts);
  }
  if (copy) yield commandFor(copy);
}

/** The pieces of a delta. Its header holds the hash of the whole target, so either that is read twice or they wait. */
export async function* encodeDelta(
  signature: ByteSource,
  target: ByteSource,
  options: DeltaOptions = {},
): AsyncGenerator<Uint8Array> {
  const file = asRandomAccess(target);
  const index = new ChunkIndex(await readSignature(signature, options));
  const hash = createSha1();
  if (file) {
    let done = 0;
    for await (const block of blocksOf(file, BLOCK_BYTES)) {
      hash.update(block);
      done += block.length;
      options.onProgress?.({ phase: 'hash', done, total: file.size });
    }
    yield deltaHeader(hash.digest());
    yield* commandsFor(file, index, options);
  } else {
    const pieces = commandsFor(target, index, options, (bytes) => hash.update(bytes));
    const commands = await collectObject('The delta to a target that is a stream, not a file,', pieces, options);
    yield deltaHeader(hash.digest());
    if (commands.length > 0) yield commands;
  }
}
