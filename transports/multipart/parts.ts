import { decodeUtf8 } from '../../sdk/bytes.ts';
import { fromLines, type Header } from '../../sdk/frames/headers.ts';
import { checkLimit, type Limits } from '../../sdk/limits.ts';
import { malformed } from '../http/codec.ts';

export interface Part {
  headers: Header[];
  body: Uint8Array;
  /** With its headers and delimiter. */
  bytes: number;
}

/** Room for the delimiter, any preamble, and the headers of the binding itself. */
const OVERHEAD = 1024;
const lenient = new TextDecoder();

/** Splits a multipart stream by Content-Length, so that a part is delivered without waiting for the next delimiter. */
export class PartReader {
  #delimiter: string;
  #limits: Limits;
  #onPart: (part: Part) => void;
  /** The line that is being read, or a part's headers so far. */
  #head: Uint8Array;
  #headLength = 0;
  #part: Part | undefined;
  #filled = 0;
  /** What precedes the first delimiter or follows the closing one means nothing, and need not be text. */
  #section: 'preamble' | 'delimiter' | 'headers' | 'epilogue' = 'preamble';
  /** Bytes since the last body that are no longer in `#head`. */
  #framing = 0;

  constructor(boundary: string, limits: Limits, onPart: (part: Part) => void) {
    this.#delimiter = `--${boundary}`;
    this.#limits = limits;
    this.#onPart = onPart;
    this.#head = new Uint8Array(512);
  }

  feed(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length && this.#section !== 'epilogue'; ) {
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

  /** Takes bytes up to the end of a line. */
  #readHead(chunk: Uint8Array, from: number): number {
    const end = chunk.indexOf(10, from) + 1 || chunk.length;
    const length = this.#headLength + end - from;
    checkLimit("The size of a part's headers", this.#framing + length - OVERHEAD, this.#limits, 'maxHeaderBytes');
    if (length > this.#head.length) {
      const grown = new Uint8Array(length * 2);
      grown.set(this.#head);
      this.#head = grown;
    }
    const head = this.#head;
    head.set(chunk.subarray(from, end), this.#headLength);
    this.#headLength = length;
    if (head[length - 1] !== 10) return end;
    if (this.#section !== 'headers') this.#seekDelimiter(length);
    else if (head[length - 2] === 13 && (length === 2 || head[length - 3] === 10)) this.#startPart(length);
    return end;
  }

  #seekDelimiter(length: number): void {
    const line = lenient.decode(this.#head.subarray(0, length)).trimEnd();
    this.#headLength = 0;
    this.#framing += length;
    if (line === this.#delimiter) this.#section = 'headers';
    else if (line === `${this.#delimiter}--`) this.#section = 'epilogue';
    else if (line && this.#section === 'delimiter')
      throw malformed('a part does not end where its Content-Length says');
  }

  #startPart(length: number): void {
    const headers = fromLines(decodeUtf8(this.#head.subarray(0, length)).slice(0, -4));
    const declared = headers.find(([name]) => name.toLowerCase() === 'content-length')?.[1].trim() ?? '';
    if (!/^\d+$/.test(declared)) throw malformed('a part has no Content-Length');
    // A part may be in base64.
    checkLimit('The size of a part', Number(declared) * 0.73, this.#limits, 'maxObjectBytes');
    this.#part = { headers, body: new Uint8Array(Number(declared)), bytes: this.#framing + length + Number(declared) };
    this.#section = 'delimiter';
    this.#headLength = 0;
    this.#framing = 0;
  }
}
