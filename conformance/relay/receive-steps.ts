import { type Entry, lineage } from '../core/book.ts';
import { check, Skip, show } from '../core/failure.ts';
import { oneOf, optional, step, TEXT } from '../core/step.ts';
import {
  checkHeaders,
  checkSameFrame,
  describeFrame,
  type Frame,
  header,
  isWhole,
  pointOf,
  serialOf,
  withHeaders,
} from '../wire/frame.ts';
import { applyFrame, checkObject, KEPT_HEADERS } from '../wire/version.ts';
import { describeEvent } from './link.ts';
import { expectEvent, type Party, type RelayScene } from './scene.ts';

/** A frame against a dictionary is read as a vcdiff delta from that. */
async function expand(scene: RelayScene, frame: Frame, encoding: string): Promise<Buffer> {
  const [, path] = header(frame, 'X-Dictionary')?.split(' ') ?? [];
  check(path, 'X-Dictionary with a location', describeFrame(frame), 'DICT-1');
  const { status, body } = await scene.download(path);
  check(status === 200, `the dictionary at ${path}`, `status ${status}`, 'DICT-7');
  const inner = encoding === 'dictionary' ? undefined : 'deflate-raw';
  return applyFrame(body, withHeaders(frame, { 'X-Delta-Format': 'vcdiff', 'Content-Encoding': inner }));
}

async function objectOf(scene: RelayScene, frame: Frame): Promise<Buffer> {
  const encoding = header(frame, 'Content-Encoding') ?? '';
  if (/^dictionary(-deflate)?$/.test(encoding)) return expand(scene, frame, encoding);
  const path = header(frame, 'X-Object-Storage-Location');
  if (!path || frame.payload.length) return applyFrame(undefined, frame);
  if (new URL(path, scene.url).origin !== scene.url.origin) {
    throw new Skip(`a checkpoint is stored on another origin, which the runner does not contact: ${show(path)}`);
  }
  const { status, body } = await scene.download(path);
  check(status === 200, `the object at ${path}`, `status ${status}`, 'LOC-5');
  return body;
}

async function checkWhole(scene: RelayScene, entry: Entry, frame: Frame): Promise<void> {
  checkHeaders(entry.frame, frame, KEPT_HEADERS, 'REC-6');
  const type = header(frame, 'X-Object-Type');
  check(type === entry.type, `the type ${entry.type}`, show(type), 'REC-6');
  const location = header(entry.frame, 'X-Object-Storage-Location');
  if (location && !frame.payload.length && location === header(frame, 'X-Object-Storage-Location')) return;
  checkObject(entry, await objectOf(scene, frame), `the object of serial ${entry.serial}`);
}

function checkMerged(held: Entry, entry: Entry, frame: Frame): void {
  const base = header(frame, 'X-Base-Serial');
  check(base === String(held.serial), `X-Base-Serial: ${held.serial}`, show(base), 'REC-8');
  checkHeaders(entry.frame, frame, [...KEPT_HEADERS, 'X-Delta-Format'], 'REC-8');
  checkObject(entry, applyFrame(held.object, frame, 'REC-8'), `a delta to serial ${entry.serial}`, 'REC-8');
}

/** Reads until the subscriber holds `last`, by any way that the rules allow. */
async function sync(scene: RelayScene, party: Party, last: Entry, allow?: 'skips' | 'resets'): Promise<void> {
  const history = lineage(last);
  while (party.held !== last) {
    const { held } = party;
    const next = held && history[held.serial + 1];
    const expected = next ? describeFrame(next.frame) : `a whole frame of object ${last.id.slice(0, 8)}`;
    const event = await party.events.next(expected);
    if (allow === 'resets' && event.op === 'error' && event.retryable) return;
    // A paused WebSocket answers no ping, for which a relay may close it.
    if (party.wasPaused && event.op === 'end' && scene.stage.binding === 'websocket') return;
    if (allow === 'resets' && event.op === 'reset' && event.reason === 'expired') {
      party.held = undefined;
      continue;
    }
    const { frame } = event;
    const entry = frame && pointOf(frame).objectId === last.id ? history[serialOf(frame)] : undefined;
    check(frame && entry, expected, describeEvent(event));
    const skips = held && allow === 'skips' && entry.serial > held.serial;
    if (isWhole(frame) && (!held || skips)) await checkWhole(scene, entry, frame);
    else if (skips && header(frame, 'X-Base-Serial')) checkMerged(held, entry, frame);
    else {
      check(next, expected, describeEvent(event));
      checkSameFrame(next.frame, frame);
    }
    party.held = entry;
  }
}

export const RECEIVE_STEPS = {
  /** Exactly these frames come next. */
  receive: step({ on: optional(TEXT), frames: TEXT }, async (scene: RelayScene, { on, frames }) => {
    const party = scene.party(on);
    for (const entry of scene.book.entries(frames)) {
      const event = await party.events.next(describeFrame(entry.frame));
      check(event.frame, describeFrame(entry.frame), describeEvent(event));
      checkSameFrame(entry.frame, event.frame);
      party.held = entry;
    }
  }),

  /** What comes next brings the subscriber to the frame `to`: from what it holds, or else from a whole frame. */
  sync: step(
    {
      on: optional(TEXT),
      to: TEXT,
      /** A reset with this reason comes first. */
      reset: optional(oneOf('new-object', 'ahead', 'diverged', 'expired')),
      /** `skips` are those of delivery `latest`; `resets` are what a slow reader may get. */
      allow: optional(oneOf('skips', 'resets')),
    },
    async (scene: RelayScene, { on, to, reset, allow }) => {
      const party = scene.party(on);
      if (reset) {
        await expectEvent(party.events, { op: 'reset', reason: reset });
        party.held = undefined;
      }
      await sync(scene, party, scene.book.entry(to), allow);
    },
  ),
};
