import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits } from '../format.ts';
import { builder, copyBytes, walk } from './instructions.ts';
import { readHeader, readWindow, type TableReader, VCD_TARGET, verifyChecksum } from './parse.ts';
import { Reader } from './reader.ts';

export interface ApplyOptions extends ApplyLimits {
  /** Whether a window may copy from earlier windows of the target (VCD_TARGET). Default true. */
  allowTargetWindows?: boolean;
}

/** Rebuilds the target in a new array. */
export function apply(
  base: Uint8Array,
  delta: Uint8Array,
  options: ApplyOptions = {},
  readTable?: TableReader,
): Uint8Array {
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
    const source = window.flags & VCD_TARGET ? target : base;
    const part = target.subarray(produced, produced + window.size);
    walk(
      window,
      header.table,
      builder(window, part, (from, size, at) => copyBytes(source, from, size, part, at)),
    );
    verifyChecksum(header, window, part);
    produced += window.size;
  }
  return target;
}
