import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { check, parseObject, show } from '../core/failure.ts';
import { checkForm, PART_HEADERS } from '../wire/form.ts';
import { header, parsePoint, pointOf, pointText, withHeaders } from '../wire/frame.ts';
import { fromBase64, fromJson } from '../wire/json.ts';
import { CONTROL_PART, FRAME_PART, readParts } from '../wire/multipart.ts';
import { readControl } from './control.ts';
import type { Event } from './link.ts';

export interface StreamShape {
  /** The stream of one channel, rather than of many attachments. */
  single: boolean;
  boundary?: string;
}

function fromServerEvent({ event = 'message', id, data }: EventSourceMessage, single: boolean): Event | undefined {
  const attachment = /^frame (\d+)$/.exec(event)?.[1];
  if (event !== 'message' && !attachment) {
    check(!single || id === undefined, `no id on a ${event} event`, show(id), 'SSE-1');
    return event === 'control' ? readControl(data) : undefined;
  }
  check(
    single === !attachment,
    `an event of type ${single ? 'message' : 'frame ID'}`,
    show(event),
    single ? 'SSE-1' : 'HTTP-10',
  );
  const frame = fromJson(parseObject(data, 'a frame', 'ENC-1'));
  const marked = !single || show(parsePoint(id ?? '')) === show(pointOf(frame));
  check(marked, `the event id ${show(pointText(frame))}`, show(id), 'SSE-1');
  return { op: 'frame', id: Number(attachment ?? 1), frame };
}

async function* readSse(chunks: AsyncIterable<Buffer>, { single }: StreamShape): AsyncGenerator<Event | undefined> {
  const messages: EventSourceMessage[] = [];
  const parser = createParser({ onEvent: (message) => messages.push(message) });
  const decoder = new TextDecoder();
  for await (const chunk of chunks) {
    parser.feed(decoder.decode(chunk, { stream: true }));
    for (const message of messages.splice(0)) yield fromServerEvent(message, single);
  }
}

async function* readMultipart(
  chunks: AsyncIterable<Buffer>,
  { single, boundary }: StreamShape,
): AsyncGenerator<Event | undefined> {
  check(boundary, 'a Content-Type with a boundary', 'one without', 'MP-1');
  for await (const part of readParts(chunks, boundary)) {
    const type = header(part, 'Content-Type')?.split(';')[0].trim().toLowerCase();
    if (type === CONTROL_PART) {
      const event = readControl(part.payload.toString());
      check(event?.op !== 'reset', 'X-Reset on the whole frame', 'a reset message', 'MP-2');
      yield event;
    } else if (type === FRAME_PART) {
      const id = single ? 1 : Number(header(part, 'X-Attachment'));
      const frame = withHeaders(part, Object.fromEntries(PART_HEADERS.map((name) => [name, undefined])));
      if (header(part, 'Content-Transfer-Encoding') === 'base64')
        frame.payload = fromBase64(part.payload.toString(), 'MP-3');
      checkForm(frame);
      const reason = header(part, 'X-Reset');
      if (reason) yield { op: 'reset', id, reason };
      yield { op: 'frame', id, frame };
    }
  }
}

/** A reader yields undefined for what is to be ignored. */
export const STREAMS = {
  sse: { type: 'text/event-stream', read: readSse },
  multipart: { type: 'multipart/mixed', read: readMultipart },
};
