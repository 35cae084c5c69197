import { inflateRawSync } from 'node:zlib';
import { Mismatch, messageOf } from '../core/failure.ts';
import { covered } from './checksum.ts';
import { FORMATS } from './formats.ts';
import { contrast, describeFrame, type Frame, header, isFreeze, withHeaders } from './frame.ts';
import { MAX_OBJECT_BYTES } from './vcdiff-read.ts';

/** A frame, and the object that results from it. */
export interface Version {
  frame: Frame;
  object: Buffer;
  type: string;
  basis: string;
}

/** The headers that a checkpoint or a merged delta takes from the frame that it stands for. */
export const KEPT_HEADERS = ['X-Object-Id', 'X-Object-Serial', 'X-Epoch-Version', 'X-Object-Checksum', 'X-Meta'];

export function checkpointOf({ frame, object, type }: Version): Frame {
  const kept = Object.fromEntries(KEPT_HEADERS.map((name) => [name, header(frame, name)]));
  return withHeaders({ headers: [], payload: object }, { ...kept, 'X-Object-Type': type });
}

/** The object that results from a frame whose payload is inline. */
export function applyFrame(base: Buffer | undefined, frame: Frame, rule?: string): Buffer {
  const [encoding, format] = [header(frame, 'Content-Encoding'), header(frame, 'X-Delta-Format')];
  try {
    if (encoding && encoding !== 'deflate-raw') throw new Error(`the encoding ${encoding}`);
    const payload = encoding ? inflateRawSync(frame.payload, { maxOutputLength: MAX_OBJECT_BYTES }) : frame.payload;
    if (!format && !isFreeze(frame)) return payload;
    if (!base) throw new Error('no object before it');
    if (format && !FORMATS[format]) throw new Error('a format that the case does not use');
    return format ? FORMATS[format].apply(base, payload) : base;
  } catch (error) {
    throw new Mismatch('a frame that can be applied', `${describeFrame(frame)}, with ${messageOf(error)}`, rule);
  }
}

export function checkObject(
  expected: Pick<Version, 'object' | 'basis'>,
  actual: Buffer,
  what: string,
  rule?: string,
): void {
  const [wanted, found] = [expected.object, actual].map((object) => covered(object, expected.basis));
  if (wanted.equals(found)) return;
  const sides = contrast(wanted, found);
  throw new Mismatch(`${what}: ${sides[0]}`, sides[1], rule);
}
