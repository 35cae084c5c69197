import { fromHex } from '../../../bytes.ts';
import { SIMD_MODULE_HEX } from './simd-module.ts';

const PAGE = 0x10000;

/** The functions of simd.wat, and the arrays in its memory that they work on. */
export interface Simd {
  bytes: Uint8Array;
  slots: Int32Array;
  agreeing(a: number, b: number, most: number): number;
  indexBlocks(blocks: number, slotsAddress: number, shift: number, numberBits: number): void;
}

/** Null once compiling has failed, so that a content security policy is tripped only once. */
let compiled: WebAssembly.Module | null | undefined;

/** Gives nothing where WebAssembly is missing, forbidden, without SIMD or short of memory. */
export function loadSimd(byteCount: number, slotCount: number): Simd | undefined {
  try {
    if (compiled === null) return undefined;
    if (!compiled) {
      compiled = null;
      compiled = new WebAssembly.Module(fromHex(SIMD_MODULE_HEX) as Uint8Array<ArrayBuffer>);
    }
    const bytePages = Math.ceil(byteCount / PAGE);
    const pages = bytePages + Math.ceil((slotCount * 4) / PAGE);
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    const { exports } = new WebAssembly.Instance(compiled, { sdsp: { memory } });
    return {
      bytes: new Uint8Array(memory.buffer, 0, bytePages * PAGE),
      slots: new Int32Array(memory.buffer, bytePages * PAGE),
      agreeing: exports.agreeing as Simd['agreeing'],
      indexBlocks: exports.indexBlocks as Simd['indexBlocks'],
    };
  } catch {
    return undefined;
  }
}
