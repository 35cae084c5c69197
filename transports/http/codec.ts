import { SdspError } from '../../sdk/errors.ts';
import type { Frame } from '../../sdk/frames/frame.ts';
import type { Limits } from '../../sdk/limits.ts';
import type { RelayMessage } from '../wire/messages.ts';

export interface StreamEvents {
  control(message: RelayMessage): void;
  /** `decode` throws if the frame is malformed or over the limits, which concerns that attachment alone. */
  frame(id: number, decode: (limits: Limits) => Frame, bytes: number): void;
}

/** How a client reads one kind of HTTP stream. */
export interface StreamCodec {
  mediaType: string;
  /** A parser for one response. It throws on a stream that cannot be read any further. */
  parser(contentType: string, limits: Limits, events: StreamEvents): (chunk: Uint8Array) => void;
}

export function malformed(problem: string): SdspError {
  return new SdspError('protocol-error', `Malformed stream: ${problem}`, { retryable: true });
}

export function parseControl(text: string): RelayMessage {
  try {
    const message = JSON.parse(text);
    if (typeof message.op === 'string') return message;
  } catch {}
  throw malformed('a control message is not a JSON object with an op');
}
