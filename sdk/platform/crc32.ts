let table: Int32Array | undefined;

/** The CRC-32 of zlib and PNG, for runtimes without a native one. */
export function crc32(bytes: Uint8Array): number {
  table ??= new Int32Array(256).map((_, byte) => {
    let entry = byte;
    for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? 0xedb88320 : 0);
    return entry;
  });
  const entries = table;
  let crc = -1;
  for (let at = 0; at < bytes.length; at++) crc = entries[(crc ^ bytes[at]) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}
