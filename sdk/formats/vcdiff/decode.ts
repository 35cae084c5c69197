import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits } from '../format.ts';
import type { CodeTable } from './code-table.ts';
import { VCD_TARGET } from './flags.ts';
import { readHeader, readWindow } from './parse.ts';
import { Reader } from './reader.ts';
import { rebuild } from './rebuild.ts';

export interface ApplyOptions extends ApplyLimits {
  /** Whether a window may copy from earlier windows of the target (VCD_TARGET). Default true. */
  allowTargetWindows?: boolean;
}

/** Rebuilds the target in a new array. Without `readTable` it refuses custom code tables, which frames do not use. */
export function decode(
  base: Uint8Array,
  delta: Uint8Array,
  options: ApplyOptions = {},
  readTable?: (input: Reader) => CodeTable,
): Uint8Array<ArrayBuffer> {
  const input = new Reader(delta);
  const header = readHeader(input, readTable);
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
