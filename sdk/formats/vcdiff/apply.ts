import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits } from '../format.ts';
import { checkBytes } from './check.ts';
import { COPY, type CodeTable, DEFAULT_TABLE } from './code-table.ts';
import { readHeader, readWindow, VCD_TARGET } from './parse.ts';
import { damaged, Reader } from './reader.ts';
import { rebuild } from './rebuild.ts';

export interface ApplyOptions extends ApplyLimits {
  /** Whether a window may copy from earlier windows of the target (VCD_TARGET). Default true. */
  allowTargetWindows?: boolean;
}

/** Rebuilds the target in a new array. */
export function apply(base: Uint8Array, delta: Uint8Array, options: ApplyOptions = {}): Uint8Array {
  checkBytes('base', base);
  checkBytes('delta', delta);
  const input = new Reader(delta);
  const header = readHeader(input, readCodeTable);
  const firstWindow = input.at;

  let size = 0;
  while (input.at < input.end) size += readWindow(input, header, base.length, size, options.allowTargetWindows).size;
  checkLimit('The VCDIFF target', size, withDefaults(DEFAULT_LIMITS, options), 'maxObjectBytes');
  const target = new Uint8Array(size);

  input.at = firstWindow;
  for (let produced = 0; input.at < input.end; ) {
    const window = readWindow(input, header, base.length, produced);
    const part = target.subarray(produced, produced + window.size);
    rebuild(header, window, part, window.flags & VCD_TARGET ? target : base);
    produced += window.size;
  }
  return target;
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
