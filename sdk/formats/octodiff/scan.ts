import type { RandomAccess } from '../format.ts';
import { ByteReader, type ByteSource, section } from '../shared/reader.ts';
import { type ChunkIndex, NOT_FOUND } from './chunk-index.ts';
import { continues, Matcher, type Run } from './matcher.ts';
import { BLOCK_BYTES, type ProgressOptions } from './progress.ts';
import type { Slice } from './sign.ts';

/** Without `start` and `end` the whole file is scanned. They need no alignment. Progress counts from `start`. */
export type ScanOptions = Partial<Slice> & ProgressOptions;

export interface ScannedBlock {
  /** Valid until the next block is asked for. */
  bytes: Uint8Array;
  /** Where `bytes` starts in the local file. */
  offset: number;
  /** They cover `bytes` exactly. */
  runs: Run[];
}

/** Scans `source`, whose first byte is at `start` in the local file. The last match may reach past `end`. */
export async function* scanBlocks(
  source: ByteSource,
  index: ChunkIndex,
  { start = 0, end = Infinity, onProgress }: ScanOptions = {},
): AsyncGenerator<ScannedBlock> {
  const { chunkSize } = index.signature;
  const matcher = new Matcher(index);
  const reader = new ByteReader(source);
  const total = reader.size === undefined ? undefined : Math.min(reader.size, end - start);
  try {
    const buffer = new Uint8Array(Math.min(BLOCK_BYTES, reader.size ?? Infinity) + chunkSize);
    for (let offset = start, held = 0; offset < end; ) {
      held += await reader.fill(buffer.subarray(held));
      if (held === 0) return;
      const stop = Math.min(end - offset, held < buffer.length ? held : held - chunkSize);
      const runs = matcher.match(buffer.subarray(0, held), offset, stop);
      const used = runs.reduce((sum, run) => sum + run.length, 0);
      yield { bytes: buffer.subarray(0, used), offset, runs };
      buffer.copyWithin(0, used, held);
      held -= used;
      offset += used;
      onProgress?.({ phase: 'delta', done: Math.min(offset, end) - start, total });
    }
  } finally {
    await reader.close();
  }
}

async function* runsOf(file: RandomAccess, index: ChunkIndex, options: ScanOptions): AsyncGenerator<Run> {
  const { start = 0, end = file.size } = options;
  // Reading a chunk past the end finds the match that straddles two slices.
  const source = section(file, start, end + index.signature.chunkSize);
  let open: Run | undefined;
  for await (const { runs } of scanBlocks(source, index, { ...options, start, end })) {
    for (const run of runs) {
      if (open && continues(open, run)) {
        open.length += run.length;
      } else {
        if (open) yield open;
        open = run;
      }
    }
  }
  if (open) yield open;
}

/**
 * For an upload: the copies and literals that make up the slice, in order and with no gap or overlap.
 * The runs of neighbouring slices can be put end to end, at a cost of under a chunk for each seam.
 */
export async function* scanRuns(file: RandomAccess, index: ChunkIndex, options: ScanOptions = {}): AsyncGenerator<Run> {
  const { end = file.size } = options;
  for await (const run of runsOf(file, index, options))
    yield { ...run, length: Math.min(run.length, end - run.offset) };
}

/**
 * For a download: for each chunk of the signed object, an offset in `file` that has its bytes, or NOT_FOUND.
 * Only chunks that start within the slice are looked for; `mergeLocations` joins the results.
 */
export async function locateChunks(
  file: RandomAccess,
  index: ChunkIndex,
  options: ScanOptions = {},
): Promise<Float64Array> {
  const { chunkCount, chunkSize } = index.signature;
  const locations = new Float64Array(chunkCount).fill(NOT_FOUND);
  for await (const { offset, length, signedOffset } of runsOf(file, index, options)) {
    if (signedOffset === undefined) continue;
    for (let at = 0; at < length; at += chunkSize) {
      const chunk = (signedOffset + at) / chunkSize;
      locations[chunk] = offset + at;
      const first = index.firstEqual(chunk);
      if (locations[first] === NOT_FOUND) locations[first] = offset + at;
    }
  }
  // One local chunk serves every signed chunk that equals it.
  for (let chunk = 0; chunk < chunkCount; chunk++) {
    if (locations[chunk] === NOT_FOUND) locations[chunk] = locations[index.firstEqual(chunk)];
  }
  return locations;
}

/** Adds to `locations` what the scan of another slice found. */
export function mergeLocations(locations: Float64Array, other: Float64Array): void {
  for (let chunk = 0; chunk < locations.length; chunk++) {
    if (locations[chunk] === NOT_FOUND) locations[chunk] = other[chunk];
  }
}
