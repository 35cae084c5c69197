import { fromBase64, toBase64 } from '#platform';
import { decodeUtf8, EMPTY, encodeUtf8 } from '../bytes.ts';
import { checkLimit, type Limits } from '../limits.ts';
import type { Frame } from './frame.ts';
import { fromHeaders, type Header, invalidFrame, toHeaders } from './headers.ts';
import { checkHeaderSize } from './size.ts';

export interface JsonFrame {
  headers: Record<string, string>;
  text?: string;
  base64?: string;
}

export function toJsonFrame(frame: Frame): JsonFrame {
  const headers = Object.fromEntries(toHeaders(frame));
  if (!frame.payload.length) return { headers };
  const text = asText(frame.payload);
  return text === undefined ? { headers, base64: toBase64(frame.payload) } : { headers, text };
}

/** The payload as a string, if it is UTF-8 and its escapes cost no more than base64 would. */
function asText(payload: Uint8Array): string | undefined {
  let escapes = 0;
  for (const byte of payload) {
    if (byte === 0x22 || byte === 0x5c || byte === 0x0a) escapes += 1;
    else if (byte < 0x20) escapes += 5;
  }
  if (escapes * 3 > payload.length) return undefined;
  try {
    return decodeUtf8(payload);
  } catch {
    return undefined;
  }
}

export function fromJsonFrame(json: unknown, limits: Limits): Frame {
  const { headers, text, base64 } = Object(json) as Record<string, unknown>;
  if (typeof headers !== 'object' || !headers || Array.isArray(headers)) invalidFrame('it has no headers object');
  if (text !== undefined && base64 !== undefined) invalidFrame('it has both text and base64');
  let payload = EMPTY;
  if (text !== undefined) {
    if (typeof text !== 'string' || /\p{Cs}/u.test(text)) invalidFrame('its text is not Unicode text');
    checkLimit("A frame's payload", text.length, limits, 'maxObjectBytes');
    payload = encodeUtf8(text);
  } else if (base64 !== undefined) {
    if (typeof base64 !== 'string' || base64.length % 4 || /[^A-Za-z\d+/=]|=[^=]|===/.test(base64)) {
      invalidFrame('its base64 is not padded base64');
    }
    checkLimit("A frame's payload", base64.length * 0.75 - 2, limits, 'maxObjectBytes');
    payload = fromBase64(base64);
  }
  checkLimit("A frame's payload", payload.length, limits, 'maxObjectBytes');
  const frame = fromHeaders(Object.entries(headers) as Header[], { payload });
  checkHeaderSize(frame, limits);
  return frame;
}
