import { isUtf8 } from 'node:buffer';
import { check, parseObject, show } from '../core/failure.ts';
import { checksumOf } from '../wire/checksum.ts';
import { FORMATS } from '../wire/formats.ts';
import { checkHeaders, describeFrame, type Frame, header, headOf, isFreeze, isWhole, pointOf } from '../wire/frame.ts';
import { applyFrame, type Version } from '../wire/version.ts';

export function isJsonType(type: string): boolean {
  return /[/+]json\s*(;|$)/i.test(type);
}

function checkPlace(head: Frame | undefined, frame: Frame, replacing: boolean): void {
  const [before, now] = [head && headOf(head), headOf(frame)];
  const actual = describeFrame(frame);
  if (before?.objectId !== now.objectId || !before) {
    check(!before || replacing, `a frame of the channel's object ${before?.objectId}`, actual, 'PUB-8');
    check(now.serial === 0, 'a snapshot of serial 0', actual, 'PUB-1');
    const [mark, replaces] = [before && `${before.objectId}:${before.serial}`, header(frame, 'X-Replaces')];
    check(!mark || replaces === mark, `X-Replaces: ${mark}`, show(replaces), 'LOG-10');
    return;
  }
  check(!before.frozen, 'no frame after the freeze', actual, 'PUB-6');
  const epochVersion = isWhole(frame) ? 0 : before.epochVersion + 1;
  const follows = now.serial === before.serial + 1 && now.epochVersion === epochVersion;
  check(follows, `serial ${before.serial + 1}, epoch version ${epochVersion}`, actual, 'PUB-2');
  check(!header(frame, 'X-Base-Serial'), 'no X-Base-Serial from a publisher', actual, 'LOG-5');
  if (head && isFreeze(frame)) checkHeaders(head, frame, ['X-Object-Checksum'], 'FRAME-6');
}

function checkContent(type: string, object: Buffer): void {
  const json = isJsonType(type);
  check(
    isUtf8(object) || !(json || /^text\/|charset=utf-8$/i.test(type)),
    `UTF-8 in an object of type ${type}`,
    'other bytes',
    'PUB-4',
  );
  // Wrapped, since a number or a string is JSON too.
  if (json)
    check(parseObject(`[${object}]`, 'the object', 'PUB-4').length === 1, 'one JSON value', show(`${object}`), 'PUB-4');
}

/** Checks a publisher's next frame against the head, and gives the new head. */
export function judge(head: Version | undefined, frame: Frame, replacing: boolean): Version {
  checkPlace(head?.frame, frame, replacing);
  const epoch = isWhole(frame) ? undefined : head;
  const type = header(frame, 'X-Object-Type') ?? epoch?.type ?? '';
  check(!epoch || type === epoch.type, `a snapshot for the type ${type}`, describeFrame(frame), 'PUB-5');
  const { checksum } = pointOf(frame);
  const [algorithm, stated] = checksum?.split(':') ?? [];
  const bases = [epoch?.basis, stated, FORMATS[header(frame, 'X-Delta-Format') ?? '']?.basis].filter(Boolean);
  check(new Set(bases).size <= 1, 'one basis in an epoch', `${describeFrame(frame)}, and ${bases.join(', ')}`, 'SUM-1');
  const object = applyFrame(epoch?.object, frame, 'PUB-3');
  checkContent(type, object);
  const correct = checksum && checksumOf(object, algorithm, stated);
  check(checksum === correct, `the checksum ${correct} on ${describeFrame(frame)}`, show(checksum), 'PUB-3');
  return { frame, object, type, basis: bases[0] ?? '' };
}
