import { checkBytes } from '../shared/check.ts';
import { COPY, type CodeTable, DEFAULT_TABLE } from './code-table.ts';
import { type ApplyOptions, decode } from './decode.ts';
import { VCD_TARGET } from './flags.ts';
import { readHeader, readWindow } from './parse.ts';
import { damaged, type Reader } from './reader.ts';
import { rebuild } from './rebuild.ts';

export type { ApplyOptions };

/** Rebuilds the target in a new array. */
export function apply(base: Uint8Array, delta: Uint8Array, options?: ApplyOptions): Uint8Array<ArrayBuffer> {
  checkBytes('base', base);
  checkBytes('delta', delta);
  return decode(base, delta, options, readCodeTable);
}

/** A custom table is two cache sizes and then a delta against the default table (RFC 3284 section 7). */
export function readCodeTable(input: Reader): CodeTable {
  // The RFC puts a length first and open-vcdiff does not. Where the inner delta starts tells them apart.
  const start = input.at;
  const length = input.integer();
  input.skip(2);
  const hasLength = input.byte() === 0xd6;
  input.at = hasLength ? input.at - 3 : start;
  const body = hasLength ? input.section(length) : input;

  const nearSlots = body.byte();
  const sameBlocks = body.byte();
  const header = readHeader(body);
  const rows = new Uint8Array(1536);
  for (let produced = 0; produced < 1536; ) {
    const window = readWindow(body, header, 1536, produced);
    if (!window.size || produced + window.size > 1536) damaged('has a bad header');
    const part = rows.subarray(produced, produced + window.size);
    rebuild(header, window, part, window.flags & VCD_TARGET ? rows : DEFAULT_TABLE.rows);
    produced += window.size;
  }
  for (let entry = 0; entry < 512; entry++) {
    if (rows[entry] > COPY || rows[entry + 1024] > nearSlots + sameBlocks + 1) damaged('has a bad header');
  }
  return { rows, nearSlots, sameBlocks };
}
