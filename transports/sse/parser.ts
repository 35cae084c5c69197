import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { encodeUtf8 } from '../../sdk/bytes.ts';
import { SdspError } from '../../sdk/errors.ts';
import { fromJsonFrame } from '../../sdk/frames/json.ts';
import { parseControl, type StreamCodec, type StreamEvents } from '../http/codec.ts';

function dispatch({ event = '', data }: EventSourceMessage, events: StreamEvents): void {
  const [name, id] = event.split(' ');
  if (name === 'control') events.control(parseControl(data));
  if (name !== 'frame') return;
  const bytes = `event: ${event}\ndata: \n\n`.length + encodeUtf8(data).length;
  events.frame(Number(id), (limits) => fromJsonFrame(JSON.parse(data), limits), bytes);
}

export const sseCodec: StreamCodec = {
  mediaType: 'text/event-stream',
  parser(_contentType, { maxObjectBytes, maxHeaderBytes }, events) {
    // Drops a leading byte-order mark, and holds a character that a chunk splits.
    const decoder = new TextDecoder();
    const parser = createParser({
      // Base64 adds a third, and so may the escapes in text.
      maxBufferSize: Math.ceil(maxObjectBytes * 1.34) + 2 * maxHeaderBytes + 4096,
      onEvent: (message) => dispatch(message, events),
      onError(error) {
        if (error.type !== 'max-buffer-size-exceeded') return;
        throw new SdspError('limit-exceeded', `An event holds over ${maxObjectBytes} bytes; raise maxObjectBytes`);
      },
    });
    let afterReturn = false;
    return (chunk) => {
      let text = decoder.decode(chunk, { stream: true });
      if (!text) return;
      if (afterReturn && text[0] === '\n') text = text.slice(1);
      afterReturn = text.endsWith('\r');
      // The parser would hold back an event that ends in a bare CR until more comes.
      parser.feed(afterReturn ? `${text}\n` : text);
    };
  },
};
