import { isUtf8 } from 'node:buffer';
import { check, Mismatch, show } from '../core/failure.ts';

export type Header = [name: string, value: string];

/** Plain headers, so that a case can make a frame that no SDK would. */
export interface Frame {
  headers: Header[];
  payload: Buffer;
  /** Sent in place of the binary encoding. */
  raw?: Buffer;
}

export interface Point {
  serial: number;
  objectId?: string;
  checksum?: string;
}

export function header({ headers }: Pick<Frame, 'headers'>, name: string): string | undefined {
  const wanted = name.toLowerCase();
  return headers.find(([each]) => each.length === name.length && each.toLowerCase() === wanted)?.[1];
}

/** A copy with these headers set, or removed where the value is undefined. */
export function withHeaders(frame: Frame, changes: Record<string, string | undefined>): Frame {
  const names = new Set(Object.keys(changes).map((name) => name.toLowerCase()));
  const kept = frame.headers.filter(([name]) => !names.has(name.toLowerCase()));
  const added = Object.entries(changes).filter((change): change is Header => change[1] !== undefined);
  return { headers: [...kept, ...added], payload: frame.payload };
}

export function serialOf(frame: Frame): number {
  return Number(header(frame, 'X-Object-Serial'));
}

export function isFreeze(frame: Frame): boolean {
  return header(frame, 'X-Object-Frozen') !== undefined;
}

export function isWhole(frame: Frame): boolean {
  return !isFreeze(frame) && header(frame, 'X-Delta-Format') === undefined;
}

export function pointOf(frame: Frame): Point {
  return {
    serial: serialOf(frame),
    objectId: header(frame, 'X-Object-Id'),
    checksum: header(frame, 'X-Object-Checksum'),
  };
}

export function headOf(frame: Frame): Point & { epochVersion: number; frozen?: true } {
  return {
    ...pointOf(frame),
    epochVersion: Number(header(frame, 'X-Epoch-Version')),
    frozen: isFreeze(frame) || undefined,
  };
}

export function pointText(frame: Frame): string {
  const { serial, objectId, checksum } = pointOf(frame);
  return `version=${serial}; object=${objectId}${checksum ? `; checksum=${checksum}` : ''}`;
}

export function parsePoint(text: string): Point {
  const { version, object, checksum } = Object.fromEntries(text.split(';').map((part) => part.trim().split('=')));
  return { serial: Number(version), objectId: object, checksum };
}

export function describeFrame(frame: Frame): string {
  if (frame.raw) return `the bytes ${frame.raw.toString('hex') || '(none)'}`;
  const kind = isFreeze(frame) ? 'freeze' : isWhole(frame) ? 'whole frame' : `${header(frame, 'X-Delta-Format')} delta`;
  const { objectId = '?', serial, epochVersion } = headOf(frame);
  return `${kind}, serial ${serial}, epoch version ${epochVersion}, object ${objectId.slice(0, 8)}, ${frame.payload.length} bytes`;
}

/** The two sides of a failure, shown from where they first differ. */
export function contrast(expected: Buffer, actual: Buffer): [expected: string, actual: string] {
  let at = 0;
  while (at < expected.length && expected[at] === actual[at]) at++;
  const side = (bytes: Buffer): string => {
    const piece = bytes.subarray(at, at + 24);
    return `${bytes.length} bytes, with ${isUtf8(piece) ? show(piece.toString()) : `hex ${piece.toString('hex')}`} at ${at}`;
  };
  return [side(expected), side(actual)];
}

export function checkHeaders(expected: Frame, actual: Frame, names: string[], rule?: string): void {
  for (const name of names) {
    const [wanted, found] = [expected, actual].map((frame) => header(frame, name));
    if (wanted === found) continue;
    const say = (value?: string): string => (value === undefined ? `no ${name}` : `${name}: ${show(value)}`);
    throw new Mismatch(`${say(wanted)} on serial ${serialOf(expected)}`, say(found), rule);
  }
}

export function checkSameFrame(expected: Frame, actual: Frame, rule?: string): void {
  const samePlace = serialOf(expected) === serialOf(actual) && isWhole(expected) === isWhole(actual);
  if (!samePlace) throw new Mismatch(describeFrame(expected), describeFrame(actual), rule);
  const names = new Set([...expected.headers, ...actual.headers].map(([name]) => name));
  checkHeaders(expected, actual, [...names], rule);
  if (expected.payload.equals(actual.payload)) return;
  const [wanted, found] = contrast(expected.payload, actual.payload);
  throw new Mismatch(`in serial ${serialOf(expected)}, a payload of ${wanted}`, found, rule);
}

export function parseLines(lines: string[]): Header[] {
  return lines.map((line) => {
    const colon = line.indexOf(':');
    check(colon > 0, 'a header line', show(line), 'ENC-1');
    return [line.slice(0, colon), line.slice(colon + 1).replace(/^ /, '')];
  });
}
