import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../core/failure.ts';
import { type Frame, pointText, withHeaders } from '../wire/frame.ts';
import { toJson } from '../wire/json.ts';
import { CONTROL_PART, FRAME_PART, writePart } from '../wire/multipart.ts';
import type { Manner } from './peer.ts';

const BOUNDARY = 'conformance-5b7c9d1e';

/** The response to a request for a stream, in SSE or multipart. */
export class StreamWriter {
  #response: ServerResponse;
  #multipart: boolean;
  #awkward = false;
  #delimiterDue = false;
  #line = Promise.resolve();

  constructor(response: ServerResponse, multipart: boolean) {
    this.#response = response;
    this.#multipart = multipart;
  }

  start(manner?: Manner): void {
    this.#awkward = manner === 'awkward';
    const boundary = this.#awkward ? `"${BOUNDARY}"` : BOUNDARY;
    const type = this.#multipart ? `multipart/mixed; boundary=${boundary}` : 'text/event-stream';
    this.#response.writeHead(200, { 'Content-Type': manner === 'html' ? 'text/html' : type }).flushHeaders();
    // A page ends, once it holds what the case sends straight away.
    if (manner === 'html') setImmediate(() => this.end());
    if (this.#multipart) this.#write(`--${BOUNDARY}`);
    else if (this.#awkward) this.#write('\ufeff');
  }

  control(message: Message): void {
    const text = JSON.stringify(message);
    if (this.#multipart) this.#part(CONTROL_PART, { headers: [], payload: Buffer.from(text) });
    else this.#event(['event: control', `data: ${text}`]);
  }

  /** `id` is that of the attachment, and absent on the stream of one channel. */
  frame(frame: Frame, id: number | undefined, reason?: string): void {
    if (this.#multipart) {
      this.#framePart(withHeaders(frame, { 'X-Attachment': id?.toString(), 'X-Reset': reason }));
      return;
    }
    if (reason) this.control({ op: 'reset', id: id ?? 1, reason });
    const data = `data:${this.#awkward ? '' : ' '}${JSON.stringify(toJson(frame))}`;
    this.#event([data, id ? `event: frame ${id}` : `id: ${pointText(frame)}`]);
  }

  end(): void {
    this.#line = this.#line.then(() => void this.#response.end());
  }

  #framePart(part: Frame): void {
    if (this.#awkward) {
      this.#part('text/plain', { headers: [], payload: Buffer.from('to be ignored') });
      const headers = withHeaders(part, { 'Content-Transfer-Encoding': 'base64' }).headers;
      const payload = Buffer.from(part.payload.toString('base64'));
      this.#part(FRAME_PART, { headers: headers.map(([name, value]) => [name.toLowerCase(), value]), payload });
    } else this.#part(FRAME_PART, part);
  }

  #event(lines: string[]): void {
    if (!this.#awkward) this.#write(`${lines.join('\n')}\n\n`);
    else this.#write(`${lines.join('\r\n')}\r: a comment\nunknown: field\r\n\r\n`);
  }

  /** In the awkward manner, a delimiter waits for the part after it. */
  #part(type: string, part: Frame): void {
    const delimiter = Buffer.from(`\r\n--${BOUNDARY}`);
    const before = this.#delimiterDue ? [delimiter] : [];
    this.#delimiterDue = this.#awkward;
    this.#write(Buffer.concat([...before, writePart(type, part), ...(this.#awkward ? [] : [delimiter])]));
  }

  /** In the awkward manner, chunks end inside every CRLF and every character of several bytes. */
  #write(data: string | Buffer): void {
    const bytes = Buffer.from(data);
    const pieces = this.#awkward ? bytes.toString('latin1').split(/(?<=[\r\x80-\xff])/) : undefined;
    this.#line = this.#line.then(async () => {
      if (!pieces) this.#response.write(bytes);
      for (const piece of pieces ?? []) {
        if (this.#response.destroyed) return;
        this.#response.write(piece, 'latin1');
        await sleep(1);
      }
    });
  }
}
