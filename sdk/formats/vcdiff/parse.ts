import { SdspError } from '../../errors.ts';
import { type CodeTable, DEFAULT_TABLE } from './code-table.ts';
import { OPEN_VCDIFF, VCD_ADLER32, VCD_APPHEADER, VCD_CODETABLE, VCD_DECOMPRESS, VCD_TARGET } from './flags.ts';
import { damaged, type Reader } from './reader.ts';

export interface Header {
  version: number;
  table: CodeTable;
}

export interface Window {
  flags: number;
  /** The segment is the part of the base, or of earlier target, that this window may copy from. */
  segmentSize: number;
  segmentStart: number;
  size: number;
  checksum: number;
  data: Reader;
  codes: Reader;
  addresses: Reader;
}

/** Without `readTable`, a custom code table is refused. */
export function readHeader(input: Reader, readTable?: (input: Reader) => CodeTable): Header {
  if (input.byte() !== 0xd6 || input.byte() !== 0xc3 || input.byte() !== 0xc4) damaged('has a bad header');
  const version = input.byte();
  const flags = input.byte();
  if ((version && version !== OPEN_VCDIFF) || flags > 7) damaged('has a bad header');
  if (flags & VCD_DECOMPRESS) {
    const id = input.byte();
    unsupported(`${{ 1: 'djw', 2: 'lzma', 16: 'fgk' }[id] ?? id} compression; make it with xdelta3 -S none`);
  }
  const table = flags & VCD_CODETABLE ? (readTable?.(input) ?? unsupported('a code table')) : DEFAULT_TABLE;
  if (flags & VCD_APPHEADER) input.skip(input.integer());
  return { version, table };
}

/** Reads one window's layout, and checks that its segment exists. `produced` counts the target before it. */
export function readWindow(
  input: Reader,
  header: Header,
  baseSize: number,
  produced: number,
  allowTargetWindows = true,
): Window {
  const flags = input.byte();
  if (flags > 6 || flags === 3) damaged('has a bad window');
  if (flags & VCD_TARGET && !allowTargetWindows) unsupported('VCD_TARGET; set allowTargetWindows');
  const segmentSize = flags & 3 && input.integer();
  const segmentStart = flags & 3 && input.integer();
  if (segmentStart + segmentSize > (flags & VCD_TARGET ? produced : baseSize)) damaged('needs a longer base');

  const body = input.section(input.integer());
  const size = body.integer();
  const compressed = body.byte();
  const dataSize = body.integer();
  const codesSize = body.integer();
  const addressesSize = body.integer();
  let checksum = 0;
  if (flags & VCD_ADLER32) {
    if (header.version) checksum = body.integer();
    else for (let i = 0; i < 4; i++) checksum = checksum * 256 + body.byte();
  }
  let data = body.section(dataSize);
  const codes = body.section(codesSize);
  let addresses = body.section(addressesSize);
  if (compressed || body.at < body.end) damaged('has a bad window');
  // open-vcdiff's interleaved windows keep everything in the instruction section.
  if (header.version && !dataSize && !addressesSize) data = addresses = codes;
  return { flags, segmentSize, segmentStart, size, checksum, data, codes, addresses };
}

function unsupported(what: string): never {
  throw new SdspError('unsupported-feature', `The VCDIFF delta uses ${what}`);
}
