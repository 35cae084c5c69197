import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';

export async function readBzip2Binary(): Promise<BufferSource> {
  return new Uint8Array(await readFile(createRequire(import.meta.url).resolve('bzip2-wasm/bzip2-1.0.8/bzip2.wasm')));
}
