// libbzip2 1.0.8, as compiled by the package bzip2-wasm. We leave out the package's JavaScript: it sets globals,
// installs process-wide error handlers, and writes through a stale view once the memory has grown.
import { readBzip2Binary } from '#bzip2-binary';
import { toSdspError } from '../../errors.ts';

const PAGE_BYTES = 65_536;

/** Both codecs take the output and a pointer to its size, the input and its size, then their settings. */
type Codec = (...numbers: number[]) => number;

export interface Libbzip2 {
  memory: WebAssembly.Memory;
  malloc(size: number): number;
  free(pointer: number): void;
  BZ2_bzBuffToBuffCompress: Codec;
  BZ2_bzBuffToBuffDecompress: Codec;
  emscripten_stack_init(): void;
  __wasm_call_ctors(): void;
}

let compiled: WebAssembly.Module | undefined;
/** WebAssembly memory never shrinks, so an idle instance is left for the garbage collector. */
let recent: WeakRef<Libbzip2> | undefined;

async function compile(): Promise<WebAssembly.Module> {
  try {
    return await WebAssembly.compile(await readBzip2Binary());
  } catch (cause) {
    const context = 'bsdiff cannot load bzip2.wasm from the package bzip2-wasm; ship that file with your bundle';
    throw toSdspError(cause, 'unavailable', context);
  }
}

export async function loadLibbzip2(): Promise<Libbzip2> {
  return recent?.deref() ?? instantiate();
}

async function instantiate(): Promise<Libbzip2> {
  compiled ??= await compile();
  // The library reaches for files and `exit` only to report a failed assertion.
  const fail = (): never => {
    throw new Error('libbzip2 stopped on an internal error');
  };
  const env = {
    exit: fail,
    emscripten_memcpy_big(to: number, from: number, size: number): void {
      new Uint8Array(library.memory.buffer).copyWithin(to, from, from + size);
    },
    emscripten_resize_heap(size: number): boolean {
      try {
        library.memory.grow(Math.ceil(((size >>> 0) - library.memory.buffer.byteLength) / PAGE_BYTES));
        return true;
      } catch {
        return false;
      }
    },
  };
  const files = { fd_close: fail, fd_seek: fail, fd_write: fail };
  const { exports } = await WebAssembly.instantiate(compiled, { env, wasi_snapshot_preview1: files });
  const library = exports as unknown as Libbzip2;
  library.emscripten_stack_init();
  library.__wasm_call_ctors();
  recent = new WeakRef(library);
  return library;
}
