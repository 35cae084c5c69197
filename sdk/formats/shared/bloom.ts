// A Bloom filter that keeps each key's three bits in one word, so that a question costs one read.
// These are plain functions because a loop over every byte is twice as fast with its state in local variables.

/** With 8 to 16 bits for each key. */
export function createBloom(keys: number): Int32Array {
  return new Int32Array(2 ** Math.max(4, Math.ceil(Math.log2(keys / 4))));
}

function wordOf(bloom: Int32Array, mixed: number): number {
  return mixed >>> (Math.clz32(bloom.length) + 1);
}

function bitsOf(mixed: number): number {
  const again = Math.imul(mixed, 0x27d4eb2f);
  return (1 << (again >>> 27)) | (1 << (again >>> 22)) | (1 << (again >>> 17));
}

export function addToBloom(bloom: Int32Array, key: number): void {
  const mixed = Math.imul(key, 0x9e3779b1);
  bloom[wordOf(bloom, mixed)] |= bitsOf(mixed);
}

export function mayBeInBloom(bloom: Int32Array, key: number): boolean {
  const mixed = Math.imul(key, 0x9e3779b1);
  return (bitsOf(mixed) & ~bloom[wordOf(bloom, mixed)]) === 0;
}
