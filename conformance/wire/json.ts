import { isUtf8 } from 'node:buffer';
import { check, type Message, Mismatch, show } from '../core/failure.ts';
import { checkForm } from './form.ts';
import type { Frame } from './frame.ts';

export function toJson({ headers, payload }: Frame): object {
  const body = isUtf8(payload) ? { text: payload.toString() } : { base64: payload.toString('base64') };
  return { headers: Object.fromEntries(headers), ...body };
}

export function fromBase64(text: unknown, rule?: string): Buffer {
  const bytes = Buffer.from(String(text), 'base64');
  // Node skips what is not base64, so only the way back shows whether the text was.
  if (bytes.toString('base64') !== text) throw new Mismatch('base64 with padding, on one line', show(text), rule);
  return bytes;
}

export function fromJson({ headers, text, base64 }: Message): Frame {
  check(typeof headers === 'object' && headers, 'a frame with headers', 'one without', 'ENC-1');
  check(text === undefined || base64 === undefined, 'text or base64', 'both', 'ENC-3');
  check(text === undefined || typeof text === 'string', 'a string as text', typeof text, 'ENC-3');
  const payload = base64 === undefined ? Buffer.from(text ?? '') : fromBase64(base64, 'ENC-3');
  const frame: Frame = { headers: Object.entries(headers), payload };
  checkForm(frame);
  return frame;
}
