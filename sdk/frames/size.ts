import { encodeText } from '#platform';
import { checkLimit, type Limits } from '../limits.ts';
import type { Frame } from './frame.ts';
import { toHeaders, toLines } from './headers.ts';

/** Counts headers as MIME lines, the longest of their encodings, so that a frame which passes fits every transport. */
export function checkHeaderSize(frame: Frame, limits: Limits): void {
  // The fixed-size headers come to under 512 bytes, so most deltas need no counting.
  const open = frame.meta ?? frame.type ?? frame.location ?? frame.extra ?? frame.replaces;
  if (open === undefined && (frame.encoding?.length ?? 0) < 64 && limits.maxHeaderBytes >= 512) return;
  const size = encodeText(toLines(toHeaders(frame), '\r\n')).length;
  checkLimit("The size of a frame's headers, meta included,", size, limits, 'maxHeaderBytes');
}
