import type { Entry } from '../core/book.ts';
import { bytesOf, CONTENT } from '../core/content.ts';
import { check, Skip, show } from '../core/failure.ts';
import { type Args, COUNT, FLAG, listOf, mapOf, OBJECT, oneOf, optional, record, step, TEXT } from '../core/step.ts';
import { headOf, type Point, pointOf } from '../wire/frame.ts';
import type { AttachRequest, Event } from './link.ts';
import { expectError, expectEvent, type RelayScene } from './scene.ts';

const LONGEST_HEARTBEAT_MS = 60_000;

const FIELDS = {
  channel: optional(CONTENT),
  /** The frame that is the recovery point. */
  from: optional(TEXT),
  /** Parts of that point to leave out. */
  omit: optional(listOf(oneOf('objectId', 'checksum'))),
  /** A recovery point that is a bare serial. */
  serial: optional(COUNT),
  delivery: optional(oneOf('every', 'latest')),
  read: optional(FLAG),
  /** In place of the run's token. The empty string is none. */
  token: optional(TEXT),
  /** Further members of the message. */
  members: optional(OBJECT),
  /** The frame that `attached` must state as the head, or `none`. */
  head: optional(TEXT),
  /** The attachment must be refused with this code. */
  error: optional(TEXT),
};

type Wish = Partial<Args<typeof FIELDS>> & Pick<AttachRequest, 'op'>;

function requestFor({ book, token: usual }: RelayScene, wish: Wish): AttachRequest {
  const { op, channel = book.variables.channel, delivery, read, token = usual } = wish;
  let from: Point | undefined = wish.serial === undefined ? undefined : { serial: wish.serial };
  if (wish.from) from = pointOf(book.entry(wish.from).frame);
  for (const part of wish.omit ?? []) delete from?.[part];
  return { op, channel: bytesOf(channel).toString(), from, delivery, read, token: token || undefined, ...wish.members };
}

function checkHead(expected: Entry | undefined, { head }: Event): void {
  const { serial, objectId, checksum, epochVersion, frozen } = head ?? {};
  const stated = head && { serial, objectId, checksum, epochVersion, frozen: frozen || undefined };
  const [wanted, found] = [expected && headOf(expected.frame), stated].map((each) =>
    each ? `the head ${show(each)}` : 'no head',
  );
  check(wanted === found, wanted, found, 'CHAN-4');
}

/** Opens the attachments on one connection, and checks the answer to each. */
export async function attach(scene: RelayScene, wishes: Record<string, Wish>): Promise<void> {
  const requests = new Map(Object.entries(wishes).map(([name, wish]) => [name, requestFor(scene, wish)]));
  const attachments = scene.socket
    ? [...requests].flatMap(([name, request]) => scene.socket?.attach(name, request) ?? [])
    : await scene.link(scene.stage, requests);
  for (const [at, [name, { from, head, error }]] of Object.entries(wishes).entries()) {
    const attachment = attachments[at];
    scene.parties.set(name, { ...attachment, held: from ? scene.book.entry(from) : undefined });
    if (error) await expectError(attachment.events, error);
    else {
      const attached = await expectEvent(attachment.events, { op: 'attached' });
      if (head) checkHead(head === 'none' ? undefined : scene.book.entry(head), attached);
    }
  }
}

const ON = { on: optional(TEXT) };

export const ATTACH_STEPS = {
  subscribe: step({ as: optional(TEXT), ...FIELDS }, (scene: RelayScene, { as = 's', ...wish }) =>
    attach(scene, { [as]: { ...wish, op: 'subscribe' } }),
  ),

  /** Attaches as a publisher. */
  open: step({ as: optional(TEXT), ...FIELDS }, (scene: RelayScene, { as = 'p', ...wish }) =>
    attach(scene, { [as]: { ...wish, op: 'publish' } }),
  ),

  /** Several attachments, by name, on one connection. */
  together: step(
    { attachments: mapOf(record({ op: oneOf('subscribe', 'publish'), ...FIELDS })) },
    (scene: RelayScene, { attachments }) => attach(scene, attachments),
  ),

  close: step(ON, (scene: RelayScene, { on }) => scene.party(on).close()),
  pause: step(ON, (scene: RelayScene, { on }) => {
    scene.party(on).wasPaused = true;
    scene.party(on).pause(true);
  }),
  resume: step(ON, (scene: RelayScene, { on }) => scene.party(on).pause(false)),

  /** The attachment's next event has these members. `waitMs` is added to the timeout. */
  event: step({ ...ON, is: OBJECT, waitMs: optional(COUNT) }, async (scene: RelayScene, { on, is, waitMs }) => {
    await expectEvent(scene.party(on).events, is as Event, waitMs);
  }),

  /** Two heartbeats come, no further apart than the first says. */
  heartbeats: step(ON, async (scene: RelayScene, { on }) => {
    const { connection } = scene.party(on);
    const { intervalMs } = await expectEvent(connection, { op: 'heartbeat' });
    if (intervalMs > LONGEST_HEARTBEAT_MS) throw new Skip(`a heartbeat every ${intervalMs} ms is too long to wait for`);
    await expectEvent(connection, { op: 'heartbeat' }, intervalMs);
  }),
};
