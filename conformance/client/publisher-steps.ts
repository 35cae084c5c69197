import { bytesOf, CONTENT } from '../core/content.ts';
import { check, type Message, show } from '../core/failure.ts';
import { COUNT, FLAG, optional, step, TEXT } from '../core/step.ts';
import { describeFrame, isFreeze, isWhole, pointOf, serialOf } from '../wire/frame.ts';
import { checkObject, type Version } from '../wire/version.ts';
import { isJsonType } from './judge.ts';
import { type ClientScene, describeReport } from './scene.ts';

const NEVER = 1_000_000;

const OUTCOME = {
  /** The order must fail with this code. */
  error: optional(TEXT),
  /** What befalls the order's frame: `lose-frame`, `lose-ack`, or the code of a refusal. */
  fault: optional(TEXT),
};

async function answerTo(scene: ClientScene, order: Message, fault?: string): Promise<Message> {
  scene.log.fault = fault;
  scene.order(order);
  return scene.next(`an answer to ${order.op}`, ['done', 'error']);
}

function checkOutcome(report: Message, error?: string): void {
  const fits = error ? report.event === 'error' && report.code === error : report.event === 'done';
  check(fits, error ? `the error ${error}` : 'done', describeReport(report));
}

function headOf({ log }: ClientScene): Version {
  check(log.head, 'a frame before done', 'none');
  return log.head;
}

export const PUBLISHER_STEPS = {
  /** From here on the relay behaves by itself, with these frames in its log. */
  holds: step(
    { frames: optional(TEXT), checkpoints: optional(FLAG) },
    (scene: ClientScene, { frames = '', checkpoints = true }) => {
      scene.log.versions = scene.book.entries(frames);
      if (!checkpoints) scene.log.formats = [];
      scene.automatic = true;
    },
  ),

  /** Has the adapter make a publisher. */
  open: step(
    { format: optional(TEXT), replace: optional(FLAG), maxEpochFrames: optional(COUNT), maxEpochMs: optional(COUNT) },
    (scene: ClientScene, { format = 'vcdiff', replace = false, maxEpochFrames = NEVER, maxEpochMs = NEVER }) => {
      scene.automatic = true;
      scene.log.replacing = replace;
      scene.start('open', { format, replace, maxEpochFrames, maxEpochMs });
    },
  ),

  /** Has the adapter publish the objects of frames, or one given object. Each must then be the head. */
  publish: step(
    {
      ...OUTCOME,
      objectsOf: optional(TEXT),
      object: optional(CONTENT),
      type: optional(TEXT),
      /** It must travel as a delta. */
      delta: optional(FLAG),
      /** The publisher may refuse it. If it does not, the bytes must be kept exactly. */
      doubtful: optional(FLAG),
    },
    async (scene: ClientScene, { objectsOf, object = '', type = 'text/plain', error, fault, delta, doubtful }) => {
      const versions = objectsOf ? scene.book.entries(objectsOf) : [{ object: bytesOf(object), type }];
      for (const version of versions) {
        const report = await answerTo(
          scene,
          { op: 'publish', type: version.type, base64: version.object.toString('base64') },
          fault,
        );
        if (doubtful && report.event === 'error') continue;
        checkOutcome(report, error);
        if (error) continue;
        const head = headOf(scene);
        check(head.type === version.type, `the type ${version.type}`, show(head.type), 'PUB-5');
        check(!doubtful || head.basis !== 'jcs', 'a refusal, or an epoch of bytes', 'the basis jcs', 'FMT-5');
        const basis = isJsonType(head.type) && !doubtful ? 'jcs' : 'bytes';
        checkObject({ object: version.object, basis }, head.object, 'the published object', 'PUB-3');
        check(!delta || !isWhole(head.frame), 'a delta for so small a change', describeFrame(head.frame));
      }
    },
  ),

  freeze: step(OUTCOME, async (scene: ClientScene, { error, fault }) => {
    checkOutcome(await answerTo(scene, { op: 'freeze' }, fault), error);
    if (!error) check(isFreeze(headOf(scene).frame), 'a freeze', describeFrame(headOf(scene).frame));
  }),

  /** Closes the publisher and empties the channel. Its object's id must never come again. */
  forget: step({}, async (scene: ClientScene) => {
    await scene.stop();
    scene.log.usedIds.push(pointOf(headOf(scene).frame).objectId);
    scene.log.versions = [];
  }),

  /** Waits for a snapshot at or after this serial. */
  newEpoch: step({ from: COUNT }, async (scene: ClientScene, { from }) => {
    const opened = (): boolean => scene.log.versions.some(({ frame }) => isWhole(frame) && serialOf(frame) >= from);
    while (!opened()) await scene.next(`a snapshot at or after serial ${from}`, ['frame']);
  }),
};
