import { Mismatch, show } from '../core/failure.ts';
import { describeFrame, type Frame, header, headOf, isFreeze, isWhole } from './frame.ts';

export const PART_HEADERS = ['Content-Type', 'Content-Length', 'Content-Transfer-Encoding', 'X-Attachment', 'X-Reset'];

const COUNT = /^(0|[1-9]\d{0,14})$/;
const FORMS = new Map([
  ['x-object-id', /^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/],
  ['x-object-serial', COUNT],
  ['x-epoch-version', COUNT],
  ['x-base-serial', COUNT],
  ['x-object-type', /^[!-~]+\/[ -~]+$/],
  ['x-delta-format', /^[a-z][a-z0-9.-]{0,63}$/],
  ['content-encoding', /^[a-z0-9-]+$/],
  ['x-object-checksum', /^(crc32:(bytes|jcs):[0-9a-f]{8}|sha256:(bytes|jcs):[0-9a-f]{64})$/],
  ['x-object-storage-location', /^[!-~]+$/],
  ['x-object-frozen', /^true$/],
  ['x-refresh', /^true$/],
]);

/** Fails on a malformed frame, naming the rule that it breaks. */
export function checkForm(frame: Frame): void {
  const seen = new Set<string>();
  for (const [name, value] of frame.headers) {
    const key = name.toLowerCase();
    if (!/^[\w-]+$/.test(name) || seen.has(key))
      throw new Mismatch('valid header names, each once', show(name), 'FRAME-2');
    seen.add(key);
    const clean =
      typeof value === 'string' && !/[^ -\uffff]|^ | $/.test(value) && (FORMS.get(key)?.test(value) ?? true);
    if (!clean) throw new Mismatch(`a valid ${name}`, show(value), 'FRAME-3');
  }
  const has = (name: string): boolean => seen.has(name.toLowerCase());
  const { objectId, serial, epochVersion } = headOf(frame);
  const mergedFrom = Number(header(frame, 'X-Base-Serial'));
  const rules: [rule: string, holds: unknown, expected: string][] = [
    ['FRAME-1', objectId && epochVersion <= serial, 'an object id, and an epoch version up to the serial'],
    ['FRAME-4', !isWhole(frame) || has('X-Object-Type'), 'X-Object-Type on a whole frame'],
    ['FRAME-5', isWhole(frame) || epochVersion > 0, 'an epoch version above 0'],
    ['FRAME-6', !isFreeze(frame) || !(frame.payload.length || has('X-Delta-Format')), 'a bare freeze'],
    ['FRAME-7', !has('X-Base-Serial') || (has('X-Delta-Format') && mergedFrom <= serial - 2), 'a valid base serial'],
    ['FRAME-8', !has('X-Object-Storage-Location') || has('X-Object-Checksum'), 'a checksum beside a location'],
    ['FRAME-9', !PART_HEADERS.some(has), 'no header of the multipart binding'],
  ];
  for (const [rule, holds, expected] of rules) {
    if (!holds) throw new Mismatch(expected, `${describeFrame(frame)}, headers ${show(frame.headers)}`, rule);
  }
}
