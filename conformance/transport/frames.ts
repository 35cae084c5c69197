import type { Frame as SdkFrame } from '../../sdk/frames/frame.ts';
import { check } from '../core/failure.ts';
import { type Frame, type Header, header, withHeaders } from '../wire/frame.ts';

const FIELDS: [name: string, field: keyof SdkFrame, read: (value: string) => unknown][] = [
  ['X-Object-Id', 'objectId', String],
  ['X-Object-Serial', 'serial', Number],
  ['X-Epoch-Version', 'epochVersion', Number],
  ['X-Object-Type', 'type', String],
  ['X-Delta-Format', 'format', String],
  ['X-Base-Serial', 'baseSerial', Number],
  ['Content-Encoding', 'encoding', String],
  ['X-Object-Checksum', 'checksum', String],
  ['X-Object-Storage-Location', 'location', String],
  ['X-Object-Frozen', 'frozen', Boolean],
  ['X-Meta', 'meta', String],
  ['X-Replaces', 'replaces', String],
  ['X-Refresh', 'refresh', Boolean],
];

export function toSdkFrame(frame: Frame): SdkFrame {
  const fields = FIELDS.flatMap(([name, field, read]) => {
    const value = header(frame, name);
    return value === undefined ? [] : [[field, read(value)]];
  });
  const extra = withHeaders(frame, Object.fromEntries(FIELDS.map(([name]) => [name, undefined]))).headers;
  return { ...Object.fromEntries(fields), ...(extra.length && { extra }), payload: new Uint8Array(frame.payload) };
}

function kindOf(value: unknown): string {
  return typeof value === 'object' ? Object.prototype.toString.call(value).slice(8, -1) : typeof value;
}

/** Converting would forgive what a subscriber does not, such as a serial that has become a string. */
function checkKind(name: string, value: unknown, kind: string): void {
  check(kindOf(value) === kind, `${name} of the type ${kind}`, `one of the type ${kindOf(value)}`);
}

export function fromSdkFrame(frame: SdkFrame): Frame {
  checkKind('a frame', frame, 'Object');
  checkKind('a payload', frame.payload, 'Uint8Array');
  if (frame.extra !== undefined) checkKind('extra', frame.extra, 'Array');
  const known = FIELDS.filter(([, field]) => frame[field] !== undefined && frame[field] !== false);
  for (const [, field, read] of known) checkKind(field, frame[field], kindOf(read('1')));
  const headers = known.map(([name, field]): Header => [name, String(frame[field])]);
  return { headers: headers.concat(frame.extra ?? []), payload: Buffer.from(frame.payload) };
}
