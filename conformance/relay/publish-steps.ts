import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENT, type Content } from '../core/content.ts';
import { check, Mismatch } from '../core/failure.ts';
import { readSpecJson } from '../core/spec.ts';
import { COUNT, FLAG, optional, step, TEXT } from '../core/step.ts';
import { checkSameFrame, describeFrame, type Frame, pointOf, serialOf } from '../wire/frame.ts';
import { attach } from './attach-steps.ts';
import { describeEvent } from './link.ts';
import { expectError, expectEvent, type Party, type RelayScene } from './scene.ts';

const RESEND_MS = 250;
const MAX_FRUITLESS_TRIES = 3;

async function newPublication(scene: RelayScene, channel?: Content): Promise<Party> {
  await attach(scene, { publisher: { op: 'publish', channel } });
  return scene.party('publisher');
}

async function expectAcks({ answers }: Party, frames: Frame[]): Promise<void> {
  for (const frame of frames) await expectEvent(answers, { op: 'ack', serial: serialOf(frame) });
}

async function sendOneByOne(party: Party, frames: Frame[]): Promise<void> {
  for (const frame of frames) {
    party.send([frame]);
    await expectAcks(party, [frame]);
  }
}

/** Attaches again after a retryable error, as a publisher would. Rate limits cause one, and so does replacing by POST. */
async function publishAll(scene: RelayScene, frames: Frame[], channel?: Content, leaveOutIds?: boolean): Promise<void> {
  for (let next = 0, tries = 1; next < frames.length; tries++) {
    const party = await newPublication(scene, channel);
    party.send(frames.slice(next), leaveOutIds);
    for (; next < frames.length; next++, tries = 0) {
      const expected = `ack {"serial":${serialOf(frames[next])}}`;
      const event = await party.answers.next(expected);
      const { op, serial, retryable, retryAfterMs = RESEND_MS } = event;
      if (op === 'error' && retryable && tries < MAX_FRUITLESS_TRIES && retryAfterMs <= scene.stage.timeoutMs) {
        await sleep(retryAfterMs);
        break;
      }
      check(op === 'ack' && serial === serialOf(frames[next]), expected, describeEvent(event));
    }
    party.close();
  }
}

export const PUBLISH_STEPS = {
  /** Sends the frames at once, on the attachment `on` or on a new one. */
  publish: step(
    {
      frames: TEXT,
      on: optional(TEXT),
      channel: optional(CONTENT),
      /** The code with which a frame must be refused. */
      error: optional(TEXT),
      /** How many frames come before the refused one. Default: all but the last. */
      accepted: optional(COUNT),
      leaveOutIds: optional(FLAG),
      /** Sends the frames one by one while the next steps run. The next `publish` waits for that. */
      background: optional(FLAG),
    },
    async (scene: RelayScene, { frames: names, on, channel, error, accepted = -1, leaveOutIds, background }) => {
      await scene.background;
      const frames = scene.book.entries(names).map(({ frame }) => frame);
      if (!on && !error && !background) return publishAll(scene, frames, channel, leaveOutIds);
      const party = on ? scene.party(on) : await newPublication(scene, channel);
      if (background) {
        scene.background = sendOneByOne(party, frames);
        // Awaited later, unless another step fails first.
        scene.background.catch(() => {});
        return;
      }
      party.send(frames, leaveOutIds);
      await expectAcks(party, error ? frames.slice(0, accepted) : frames);
      if (error) await expectError(party.answers, error);
    },
  ),

  /** Publishers send one of these frames each at the same moment. One wins, and the subscriber `s` gets its frame. */
  race: step({ frames: TEXT }, async (scene: RelayScene, { frames }) => {
    const entries = scene.book.entries(frames);
    const parties: Party[] = [];
    for (const _entry of entries) parties.push(await newPublication(scene));
    for (const [at, party] of parties.entries()) party.send([entries[at].frame]);
    const answers = await Promise.all(parties.map(({ answers }) => answers.next('an ack or a conflict')));
    const winners = entries.filter((_entry, at) => answers[at].op === 'ack');
    const decided = winners.length === 1 && answers.every(({ op, code }) => op === 'ack' || code === 'conflict');
    check(decided, 'one ack, and a conflict for each of the others', answers.map(describeEvent).join('; '));
    const { frame } = await expectEvent(scene.party().events, { op: 'frame' });
    checkSameFrame(winners[0].frame, frame as Frame);
  }),

  /** Each binary frame of spec/golden/malformed.json is refused. */
  publishMalformed: step({}, async (scene: RelayScene) => {
    const { binary } = readSpecJson<{ binary: { name: string; binary: string }[] }>('golden/malformed.json');
    for (const { name, binary: hex } of binary) {
      const party = await newPublication(scene);
      party.send([{ headers: [], payload: Buffer.alloc(0), raw: Buffer.from(hex, 'hex') }]);
      await expectError(party.answers, 'invalid-frame').catch(({ expected, actual, rule }: Mismatch) => {
        throw new Mismatch(`${expected} for the golden frame "${name}"`, actual, rule);
      });
    }
  }),

  /** For a pipe, which may drop, repeat and reorder: sends each frame until the attachment `on` has it intact. */
  carry: step(
    { frames: TEXT, on: optional(TEXT), channel: optional(CONTENT) },
    async (scene: RelayScene, { frames, on, channel }) => {
      const [publisher, subscriber] = [await newPublication(scene, channel), scene.party(on)];
      for (const entry of scene.book.entries(frames)) {
        const arrival = subscriber.events.next(describeFrame(entry.frame), ({ op, frame }) => {
          if (!frame) return op !== 'damaged';
          const repeat = pointOf(frame).objectId === subscriber.held?.id && serialOf(frame) < entry.serial;
          return !repeat;
        });
        const settled = arrival.then(
          () => true,
          () => true,
        );
        do await sendOneByOne(publisher, [entry.frame]);
        while (!(await Promise.race([settled, sleep(RESEND_MS, false)])));
        const event = await arrival;
        check(event.frame, describeFrame(entry.frame), describeEvent(event));
        checkSameFrame(entry.frame, event.frame);
        subscriber.held = entry;
      }
    },
  ),
};
