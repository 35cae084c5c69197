import { type Entry, lineage } from '../core/book.ts';
import { bytesOf, CONTENT } from '../core/content.ts';
import { check, type Message, show } from '../core/failure.ts';
import { COUNT, FLAG, OBJECT, oneOf, optional, record, step, TEXT } from '../core/step.ts';
import { sealBinary, sealText } from '../wire/envelope.ts';
import { describeFrame, headOf, pointOf } from '../wire/frame.ts';
import { checkObject } from '../wire/version.ts';
import { isJsonType } from './judge.ts';
import { type ClientScene, describeReport } from './scene.ts';

/** Timers and clocks round. */
const CLOCK_SLACK_MS = 20;

const REFUSAL = record({ code: TEXT, retryable: FLAG, retryAfterMs: optional(COUNT) });
const GIVEN = ['update', 'reset', 'frozen'];

function checkUpdate(entry: Entry, report: Message): void {
  check(
    report.event === 'update' && report.serial === entry.serial,
    `an update to serial ${entry.serial}`,
    describeReport(report),
  );
  const expected = { object: entry.object, basis: isJsonType(entry.type) ? 'jcs' : 'bytes' };
  checkObject(expected, Buffer.from(String(report.base64), 'base64'), `the value of serial ${entry.serial}`);
}

export const SUBSCRIBER_STEPS = {
  /** Has the adapter subscribe. */
  subscribe: step(
    { maxObjectBytes: optional(COUNT), allowElsewhere: optional(FLAG) },
    (scene: ClientScene, { maxObjectBytes = 64 << 20, allowElsewhere = false }) => {
      scene.store.elsewhereAllowed = allowElsewhere;
      scene.start('subscribe', {
        maxObjectBytes,
        allowedOrigins: allowElsewhere ? [scene.book.variables.elsewhere] : [],
      });
    },
  ),

  /** Waits for an attachment and answers it. Does nothing on a pipe. */
  accept: step(
    {
      head: optional(TEXT),
      /** The frame that it must have as its recovery point. */
      from: optional(TEXT),
      manner: optional(oneOf('awkward', 'html')),
      refuse: optional(REFUSAL),
      /** It must not come sooner than this after the last refusal. */
      notBeforeMs: optional(COUNT),
    },
    async (scene: ClientScene, { head, from, manner, refuse, notBeforeMs }) => {
      if (scene.stage.binding === 'pipe') return;
      const { peer, at } = await scene.arrivals.next('an attachment');
      scene.peer = peer;
      const waited = Math.round(at - scene.refusedAt);
      check(
        !notBeforeMs || waited >= notBeforeMs - CLOCK_SLACK_MS,
        `a wait of ${notBeforeMs} ms`,
        `one of ${waited} ms`,
      );
      if (from) {
        const [wanted, given] = [pointOf(scene.book.entry(from).frame), peer.request.from];
        const same = given && show({ ...wanted, ...JSON.parse(JSON.stringify(given)) }) === show(wanted);
        check(same, `the recovery point ${show(wanted)}`, show(given), 'SUB-10');
      }
      if (refuse) scene.refuse(refuse);
      else peer.accept({ head: head && headOf(scene.book.entry(head).frame), formats: scene.log.formats }, manner);
    },
  ),

  /** Ends the attachment with an error. */
  refuse: step({ with: REFUSAL }, (scene: ClientScene, { with: refusal }) => scene.refuse(refusal)),

  send: step({ frames: TEXT, reset: optional(TEXT) }, (scene: ClientScene, { frames, reset }) => {
    for (const [at, { frame }] of scene.book.entries(frames).entries()) scene.send(frame, at ? undefined : reset);
  }),

  control: step({ message: OBJECT }, (scene: ClientScene, { message }) => scene.peer.control(message)),

  drop: step({}, (scene: ClientScene) => scene.peer.drop()),

  /** Sends one pipe message: a frame sealed as asked, or `raw` bytes. */
  message: step(
    {
      frame: optional(TEXT),
      raw: optional(CONTENT),
      text: optional(FLAG),
      channel: optional(TEXT),
      version: optional(COUNT),
      /** Changes the CRC. */
      damaged: optional(FLAG),
    },
    (scene: ClientScene, { frame: name, raw = '', text, channel = scene.book.variables.channel, version, damaged }) => {
      const frame = name ? scene.book.entry(name).frame : undefined;
      const bytes = frame ? (text ? sealText : sealBinary)(channel, frame, version) : bytesOf(raw);
      const last = bytes.length - 3;
      if (damaged) bytes[last] = bytes[last] === 0x30 ? 0x31 : 0x30;
      if (frame) scene.stage.note('→', `${damaged ? 'damaged: ' : ''}${describeFrame(frame)}`);
      scene.order({ op: 'message', base64: bytes.toString('base64') });
    },
  ),

  /** Exactly these come next: updates to frames, `reset` and `frozen`. `reset?` may be left out. */
  gives: step({ events: TEXT }, async (scene: ClientScene, { events }) => {
    let report: Message | undefined;
    for (const name of scene.book.names(events)) {
      report ??= await scene.next(
        /^(reset|frozen)/.test(name) ? name : `an update to serial ${scene.book.entry(name).serial}`,
        GIVEN,
      );
      if (name === 'reset?' && report.event !== 'reset') continue;
      if (GIVEN.includes(name)) check(report.event === name, name, describeReport(report));
      else if (name !== 'reset?') checkUpdate(scene.book.entry(name), report);
      report = undefined;
    }
  }),

  /** The subscriber comes to hold this frame's object, and on the way gives only values that were published. */
  reaches: step({ frame: TEXT }, async (scene: ClientScene, { frame }) => {
    const history = lineage(scene.book.entry(frame));
    for (let serial = -1; serial < history.length - 1; ) {
      const report = await scene.next(`an update to serial ${history.length - 1}`, ['update']);
      checkUpdate(history[report.serial] ?? history[history.length - 1], report);
      serial = report.serial;
    }
  }),

  /** An error comes before any update. It has one of the codes in `code`, and `naming` in its message. */
  reports: step({ code: optional(TEXT), naming: optional(TEXT) }, async (scene: ClientScene, { code, naming = '' }) => {
    const expected = `${code ? `the error ${code.replaceAll('|', ' or ')}` : 'an error'}${naming && ` that names ${naming}`}`;
    const report = await scene.next(expected, ['error', 'update']);
    const fits =
      report.event === 'error' &&
      (code?.split('|').includes(report.code) ?? true) &&
      `${report.message}`.includes(naming);
    check(fits, expected, describeReport(report));
  }),

  /** Before any update, the subscriber reports an error or attaches again. */
  declines: step({}, async (scene: ClientScene) => {
    const expected = 'an error or a new attachment';
    const report = await scene.reports.next(expected, ({ event, peer }) =>
      event === 'attachment' ? peer !== scene.peer : event === 'error' || event === 'update',
    );
    check(report.event !== 'update', expected, describeReport(report));
  }),
};
