import type { DeltaStep } from '../format.ts';
import { readCodeTable } from './apply.ts';
import { ADD, DEFAULT_TABLE, RUN } from './code-table.ts';
import { VCD_ADLER32, VCD_TARGET } from './flags.ts';
import { stepper } from './instructions.ts';
import { type Header, readHeader, readWindow, type Window } from './parse.ts';
import { Reader } from './reader.ts';

const PREVIEW_BYTES = 48;

/**
 * Describes a delta's header, windows and instructions, and throws on reaching a damaged part.
 * Positions count from the start of the whole base or target.
 */
export function* explain(delta: Uint8Array): Iterable<DeltaStep> {
  const input = new Reader(delta);
  const header = readHeader(input, readCodeTable);
  yield { operation: 'header', detail: describeHeader(header) };
  for (let produced = 0; input.at < input.end; ) {
    const window = readWindow(input, header, Number.POSITIVE_INFINITY, produced);
    yield { operation: 'window', detail: describeWindow(window, produced) };
    yield* explainInstructions(header, window, produced);
    produced += window.size;
  }
}

function* explainInstructions(header: Header, window: Window, produced: number): Iterable<DeltaStep> {
  const delta = window.data.bytes;
  const steps: DeltaStep[] = [];
  const step = stepper(window, header.table, (type, size, from, at) => {
    const place = `${count(size)} at ${produced + at}`;
    if (type === ADD) steps.push({ operation: 'ADD', detail: `${place}: ${preview(delta, from, size)}` });
    else if (type === RUN) steps.push({ operation: 'RUN', detail: `${place}: ${preview(delta, from, 1)}` });
    else {
      const origin =
        from < window.segmentSize
          ? `${segmentOwner(window)} ${window.segmentStart + from}`
          : `target ${produced + from - window.segmentSize}`;
      steps.push({ operation: 'COPY', detail: `${place} from ${origin}` });
    }
  });
  while (step()) yield* steps.splice(0);
}

function describeHeader({ version, table }: Header): string {
  const dialect = version ? 'VCDIFF, open-vcdiff dialect' : 'VCDIFF (RFC 3284)';
  if (table === DEFAULT_TABLE) return dialect;
  return `${dialect}, custom code table with cache sizes ${table.nearSlots} near and ${table.sameBlocks} same`;
}

function describeWindow(window: Window, produced: number): string {
  const facts = [`${count(window.size)} at ${produced}`];
  if (window.segmentSize > 0) {
    facts.push(`using ${count(window.segmentSize)} of the ${segmentOwner(window)} from ${window.segmentStart}`);
  }
  if (window.data === window.codes) facts.push('interleaved');
  if (window.flags & VCD_ADLER32) facts.push(`Adler-32 ${window.checksum.toString(16).padStart(8, '0')}`);
  return facts.join(', ');
}

function segmentOwner(window: Window): string {
  return window.flags & VCD_TARGET ? 'target' : 'base';
}

function count(size: number): string {
  return size === 1 ? '1 byte' : `${size} bytes`;
}

/** Escapes all but printable ASCII, so that a delta cannot drive a terminal. */
function preview(delta: Uint8Array, from: number, size: number): string {
  let text = '';
  for (const byte of delta.subarray(from, from + Math.min(size, PREVIEW_BYTES))) {
    text +=
      byte < 0x7f && (byte >= 0x20 || byte === 0x0a)
        ? JSON.stringify(String.fromCharCode(byte)).slice(1, -1)
        : `\\x${byte.toString(16).padStart(2, '0')}`;
  }
  return `"${text}"${size > PREVIEW_BYTES ? '…' : ''}`;
}
