import { SdspError, toSdspError } from '../../errors.ts';
import type { Libbzip2 } from './libbzip2.ts';

const OK = 0;
const OUT_OF_MEMORY = -3;
const OUTPUT_FULL = -8;
const LARGEST_ALLOCATION = 2 ** 31 - 1;

interface Outcome {
  status: number;
  output?: Uint8Array;
}

function outOfMemory(): SdspError {
  return new SdspError('limit-exceeded', 'bzip2 has run out of its 2 GiB of memory; use sdsp/octodiff for such sizes');
}

function run(
  library: Libbzip2,
  codec: 'Compress' | 'Decompress',
  input: Uint8Array,
  room: number,
  settings: number[],
): Outcome {
  const { memory } = library;
  const total = 4 + input.length + room;
  const sizeAt = total > LARGEST_ALLOCATION ? 0 : library.malloc(total);
  if (sizeAt === 0) throw outOfMemory();
  const inputAt = sizeAt + 4;
  const outputAt = inputAt + input.length;
  // Any call may grow the memory, which detaches the views made before it.
  new DataView(memory.buffer).setUint32(sizeAt, room, true);
  new Uint8Array(memory.buffer).set(input, inputAt);
  let status: number;
  try {
    status = library[`BZ2_bzBuffToBuff${codec}`](outputAt, sizeAt, inputAt, input.length, ...settings);
  } catch (cause) {
    throw toSdspError(cause, 'internal', 'bzip2 failed');
  }
  if (status === OUT_OF_MEMORY) throw outOfMemory();
  const size = new DataView(memory.buffer).getUint32(sizeAt, true);
  const output = status === OK ? new Uint8Array(memory.buffer, outputAt, size).slice() : undefined;
  library.free(sizeAt);
  return { status, output };
}

export function compress(library: Libbzip2, bytes: Uint8Array): Uint8Array {
  // libbzip2's manual promises that 1% and 600 bytes more than the input are always enough.
  const room = Math.ceil(bytes.length * 1.01) + 600;
  const [blockSize, verbosity, workFactor] = [9, 0, 0];
  const { status, output } = run(library, 'Compress', bytes, room, [blockSize, verbosity, workFactor]);
  if (!output) throw new SdspError('internal', `bzip2 failed to compress, with status ${status}`);
  return output;
}

/** Stops, and says `too-long`, as soon as the output passes `maxSize`. */
export function decompress(library: Libbzip2, bytes: Uint8Array, maxSize: number): Uint8Array | 'too-long' | 'damaged' {
  const [saveMemory, verbosity] = [0, 0];
  // With no byte to spare, the library cannot tell a stream that is cut short from one that is too long.
  const { status, output } = run(library, 'Decompress', bytes, maxSize + 1, [saveMemory, verbosity]);
  if (output) return output.length > maxSize ? 'too-long' : output;
  return status === OUTPUT_FULL ? 'too-long' : 'damaged';
}
