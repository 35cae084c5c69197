let table: Int32Array | undefined;

/** Four tables, so that each step takes four bytes. */
function buildTable(): Int32Array {
  const rows = new Int32Array(1024);
  for (let i = 0; i < 1024; i++) {
    let crc = i < 256 ? i : rows[i - 256];
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
    rows[i] = crc;
  }
  return rows;
}

/** The CRC-32 of zlib and PNG, for runtimes without a native one. */
export function crc32(bytes: Uint8Array): number {
  table ??= buildTable();
  const rows = table;
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = -1;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    crc ^= view.getInt32(at, true);
    crc =
      rows[768 + (crc & 255)] ^ rows[512 + ((crc >>> 8) & 255)] ^ rows[256 + ((crc >>> 16) & 255)] ^ rows[crc >>> 24];
  }
  for (; at < bytes.length; at++) crc = rows[(crc ^ bytes[at]) & 255] ^ (crc >>> 8);
  return ~crc >>> 0;
}
