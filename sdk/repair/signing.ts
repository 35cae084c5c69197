import { SdspError } from '../errors.ts';
import type { RandomAccess } from '../formats/format.ts';
import { chunking, joinSignature, signSlice } from '../formats/octodiff/sign.ts';
import { ENTRY_BYTES, MAX_CHUNK_SIZE } from '../formats/octodiff/signature.ts';
import { asRandomAccess, ByteReader, type ByteSource } from '../formats/shared/reader.ts';

/** What follows an object's key in the key of its signature. */
export const SIGNATURE_SUFFIX = '.signature';
export const MAX_SIGNATURE_BYTES = 67_108_864;

/** A smaller object costs less to fetch than to repair. */
const MIN_SIGNED_BYTES = 8192;
const BLOCK_BYTES = 524_288;

/** A signature shrinks with larger chunks and each edit costs one, so the best size grows as the square root. */
function chunkSizeFor(size: number): number {
  return Math.min(Math.max(Math.round(Math.sqrt(size) / 2048), 2) * 1024, MAX_CHUNK_SIZE);
}

/** Signs an object while it passes on its way to a store. */
export class Signer {
  /** About the size of the signature, which is held until the object has ended. */
  readonly heldBytes: number;
  #chunkSize: number;
  #entries: Uint8Array[] | undefined;

  constructor(size: number, chunkSize = chunkSizeFor(size)) {
    this.#chunkSize = chunking({ chunkSize }).chunkSize;
    this.#entries = size < MIN_SIGNED_BYTES ? undefined : [];
    this.heldBytes = (Math.ceil(size / chunkSize) + 1) * ENTRY_BYTES;
    if (this.heldBytes > MAX_SIGNATURE_BYTES) {
      throw new SdspError(
        'limit-exceeded',
        `Chunks of ${chunkSize} bytes make a signature of over ${MAX_SIGNATURE_BYTES} bytes; use larger ones`,
      );
    }
  }

  /** Once all has passed. Undefined for an object that is too small to need one. */
  get signature(): Uint8Array | undefined {
    return this.#entries && joinSignature(this.#entries);
  }

  /** The bytes of `source`, unchanged. */
  async *pass(source: ByteSource): AsyncGenerator<Uint8Array> {
    const chunkSize = this.#chunkSize;
    const reader = new ByteReader(source);
    try {
      for (;;) {
        const block = await reader.take(BLOCK_BYTES - (BLOCK_BYTES % chunkSize));
        if (!block.length) return;
        const slice = { start: 0, end: block.length };
        this.#entries?.push(await signSlice(asRandomAccess(block) as RandomAccess, slice, { chunkSize }));
        yield block;
      }
    } finally {
      await reader.close();
    }
  }
}

export async function signatureOf(bytes: Uint8Array): Promise<Uint8Array | undefined> {
  const signer = new Signer(bytes.length);
  for await (const _block of signer.pass(bytes));
  return signer.signature;
}
