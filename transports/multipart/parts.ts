import { decodeUtf8 } from '../../sdk/bytes.ts';
import { SdspError } from '../../sdk/errors.ts';
import { fromLines, type Header } from '../../sdk/frames/headers.ts';
import { checkLimit, type Limits } from '../../sdk/limits.ts';

export interface Part {
  headers: Header[];
  body: Uint8Array;
  /** With its headers and delimiter. */
  bytes: number;
}

/** Room for the delimiter, any preamble, and the headers of the binding itself. */
const OVERHEAD = 1024;

function malformed(problem: string): SdspError {
  return new SdspError('protocol-error', `Malformed multipart stream: ${problem}`, { retryable: true });
}

/** Splits a multipart stream by Content-Length, so that a part is delivered without waiting for the next delimiter. */
export class PartReader {
  #delimiter: string;
  #limits: Limits;
  #onPart: (part: Part) => void;
  /** All since the last body: the delimiter and the next part's headers. */
  #head: Uint8Array;
  #headLength = 0;
  #part: Part | undefined;
  #filled = 0;

  constructor(boundary: string, limits: Limits, onPart: (part: Part) => void) {
    this.#delimiter = `--${boundary}`;
    this.#limits = limits;
    this.#onPart = onPart;
    this.#head = new Uint8Array(512);
  }

  feed(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; ) {
      if (!this.#part) at = this.#readHead(chunk, at);
      const part = this.#part;
      if (!part) continue;
      const piece = chunk.subarray(at, at + part.body.length - this.#filled);
      part.body.set(piece, this.#filled);
      this.#filled += piece.length;
      at += piece.length;
      if (this.#filled < part.body.length) continue;
      this.#part = undefined;
      this.#filled = 0;
      this.#onPart(part);
    }
  }

  /** Takes bytes up to the end of a line, and starts a part if that was the empty line after its headers. */
  #readHead(chunk: Uint8Array, from: number): number {
    const end = chunk.indexOf(10, from) + 1 || chunk.length;
    const length = this.#headLength + end - from;
    checkLimit("The size of a part's headers", length - OVERHEAD, this.#limits, 'maxHeaderBytes');
    if (length > this.#head.length) {
      const grown = new Uint8Array(length * 2);
      grown.set(this.#head);
      this.#head = grown;
    }
    const head = this.#head;
    head.set(chunk.subarray(from, end), this.#headLength);
    this.#headLength = length;
    if (head[length - 1] === 10 && head[length - 2] === 13 && head[length - 3] === 10) this.#startPart(length);
    return end;
  }

  #startPart(length: number): void {
    const text = decodeUtf8(this.#head.subarray(0, length));
    const delimiterAt = text.indexOf(this.#delimiter);
    this.#headLength = 0;
    // An empty line in the preamble or after the closing delimiter.
    if (delimiterAt < 0 || text.startsWith('--', delimiterAt + this.#delimiter.length)) return;
    const headers = fromLines(text.slice(text.indexOf('\n', delimiterAt) + 1, -4));
    const declared = headers.find(([name]) => name.toLowerCase() === 'content-length')?.[1].trim() ?? '';
    if (!/^\d+$/.test(declared)) throw malformed('a part has no Content-Length');
    // A part may be in base64.
    checkLimit('The size of a part', Number(declared) * 0.73, this.#limits, 'maxObjectBytes');
    this.#part = { headers, body: new Uint8Array(Number(declared)), bytes: length + Number(declared) };
  }
}
