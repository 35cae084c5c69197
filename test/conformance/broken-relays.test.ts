import { runConformance } from 'sdsp/conformance';
import { expect, test } from 'vitest';
import { startRelay } from '../support/harness.ts';
import { mutatingProxy } from './mutating-proxy.ts';
import { expectFailure, PATIENT } from './support.ts';

const down = (hooks) => ({ down: hooks });
const moveBack = (by) => ({ up: { subscribe: (m) => ({ ...m, from: { serial: m.from.serial - by } }) } });
const acceptAnyway = (serial) => down({ error: ({ id }) => ({ op: 'ack', id, serial }) });
const rewrite = (text, replacement) => ({ chunk: (chunk) => chunk.replace(text, replacement) });
const dropHeader = (name) => ({ request: ({ headers }) => delete headers[name] });

const gapAfterReplay = down({
  attached(message, state) {
    state.firstLive = message.head?.serial + 1;
  },
  frame: (message, state) => (message.serial === state.firstLive ? [] : message),
});

function holdingBack() {
  // The end of each frame's part stays behind until more is written.
  let held = '';
  const chunk = (text) => {
    const all = held + text;
    held = text.includes('x-sdsp-frame') ? all.slice(-80) : '';
    return all.slice(0, all.length - held.length);
  };
  return { chunk };
}

/** The fault, the case that it must fail, and the rules, expectation and arrival that the failure must state. */
const BROKEN = {
  'replays one frame too many': [moveBack(1), 'websocket/recovery/replay/full', /REC-3: .*serial 3.*; .*serial 2/],
  'replays one frame too few': [moveBack(-1), 'websocket/recovery/replay/full', /REC-3: .*serial 3.*; .*serial 4/],
  'leaves a gap between replay and live': [gapAfterReplay, 'websocket/recovery/join-live', /^REC-4: vcdiff delta.*; /],
  'delivers a frame twice': [
    down({ frame: (m) => (m.serial === 7 ? [m, m] : m) }),
    'websocket/delivery/in-order',
    /REC-1.*serial 8.*; .*serial 7/,
  ],
  "ignores a point's checksum": [
    { up: { subscribe: (m) => ({ ...m, from: { ...m.from, checksum: undefined } }) } },
    'websocket/recovery/reset/diverged',
    /REC-5.*: reset.*; vcdiff delta/,
  ],
  'signals no reset': [down({ reset: () => [] }), 'websocket/recovery/reset/ahead', /REC-5.*: reset.*; whole frame/],
  'gives one reason for every reset': [
    down({ reset: (m) => ({ ...m, reason: 'expired' }) }),
    'websocket/recovery/reset/new-object',
    /new-object.*; .*expired/,
  ],
  "ignores a frame's checksum": [
    { up: { frame: (m) => (m.serial === 2 ? m.set({ 'X-Object-Checksum': undefined }) : m) } },
    'websocket/formats/wrong-checksum/delta',
    /^LOG-6: the error checksum-mismatch; ack/,
  ],
  'accepts a fork': [acceptAnyway(1), 'websocket/publishing/conflict/fork', /LOG-1.*conflict; ack/],
  'lets all racers win': [acceptAnyway(1), 'websocket/publishing/race', /^LOG-1: one ack/],
  'accepts a frame after a freeze': [
    acceptAnyway(2),
    'websocket/freezing/final/delta',
    /^LOG-9: the error frozen; ack/,
  ],
  'accepts a malformed frame': [acceptAnyway(0), 'websocket/framing/golden', /ENC-2.*golden frame "nothing at all"/],
  'damages binary payloads': [
    down({ frame: (m) => ({ ...m, frame: { ...m.frame, payload: Buffer.from(m.frame.payload.toString()) } }) }),
    'websocket/delivery/payload/every-byte',
    /ENC-1.*hex 8081.* at 128; /,
  ],
  'drops unknown headers': [
    down({ frame: (m) => m.set({ 'X-Future_Header': undefined }) }),
    'websocket/delivery/headers',
    /FRAME-10.*; no X-Future_Header/,
  ],
  'makes checkpoints without meta': [
    down({ frame: (m) => m.set({ 'X-Meta': undefined }) }),
    'websocket/formats/checkpoint/vcdiff',
    /^REC-6: X-Meta.*; no X-Meta/,
  ],
  'makes snapshots for checkpoints': [
    down({ frame: (m) => m.set({ 'X-Epoch-Version': '0' }) }),
    'websocket/recovery/no-point',
    /^REC-6: X-Epoch-Version: "5"/,
  ],
  'folds the case of names': [
    {
      up: Object.fromEntries(
        ['subscribe', 'publish'].map((op) => [op, (m) => ({ ...m, channel: m.channel.toLowerCase() })]),
      ),
    },
    'websocket/channels/apart/case',
    /^CHAN-1: ack.*conflict/,
  ],
  'states no head': [
    down({ attached: (m) => ({ ...m, head: undefined }) }),
    'websocket/channels/head',
    /^CHAN-4: the head.*; no head/,
  ],
  'acknowledges twice': [
    down({ ack: (m) => [m, m] }),
    'websocket/delivery/in-order',
    /WS-7.*"serial":1.*; ack.*"serial":0/,
  ],
  'calls a conflict retryable': [
    down({ error: (m) => ({ ...m, retryable: true }) }),
    'websocket/publishing/first-frame',
    /^ERR-1: retryable: false/,
  ],
  'ends the connection for one refusal': [
    down({ error: (m) => ({ ...m, id: undefined }) }),
    'websocket/websocket/bad-argument',
    /WS-4.*"id":99/,
  ],
  'ignores close': [{ up: { close: () => [] } }, 'websocket/websocket/close', /^WS-6: frames of open attachments/],
  'leaves the id out of whole frames': [
    down({ frame: (m) => ({ ...m, withId: false }) }),
    'websocket/recovery/no-point',
    /^WS-8: /,
  ],
  'ignores Last-Event-ID': [
    dropHeader('last-event-id'),
    'sse/http/point/last-event-id',
    /HTTP-7.*serial 3.*; .*serial 2/,
  ],
  'ignores If-Match': [dropHeader('if-match'), 'sse/plain/preconditions', /^PLAIN-3: status 412; status 201/],
  'ignores the version': [
    dropHeader('x-sdsp-version'),
    'sse/http/other-version',
    /HTTP-2.*unsupported-version; status 200/,
  ],
  'sends events without ids': [rewrite(/^id: .*\n/m, ''), 'sse/http/one-channel', /^SSE-1: the event id/],
  'puts an id on control events': [
    rewrite('event: control\n', 'id: 0\nevent: control\n'),
    'sse/http/reset',
    /^SSE-1: no id/,
  ],
  'refuses with the wrong status': [
    { response: (response) => Object.assign(response, response.statusCode === 409 && { statusCode: 400 }) },
    'sse/publishing/first-frame',
    /^HTTP-3: status 409 for conflict; status 400/,
  ],
  'does not count accepted frames': [
    rewrite(/"accepted":1\b/, '"accepted":0'),
    'sse/http/accepted',
    /HTTP-12.*"accepted":1/,
  ],
  'sends parts without a length': [
    rewrite(/Content-Length(?=: \d+\r\nX-Object)/i, 'X-Length'),
    'multipart/http/one-channel',
    /^MP-1: a part with/,
  ],
  'sends no X-Reset': [rewrite(/X-Reset: .*\r\n/, ''), 'multipart/http/reset', /MP-2.*: reset.*; whole frame/],
  'holds a part back': [holdingBack(), 'multipart/http/one-channel', /HTTP-5.*serial 0.*; nothing within/],
};

test.for(Object.keys(BROKEN))('a relay that %s fails', { timeout: 120_000 }, async (name) => {
  const [fault, id, outcome] = BROKEN[name];
  const url = await mutatingProxy((await startRelay()).url, fault);
  await expectFailure({ url, bindings: [id.split('/')[0]], capabilities: ['plain'] }, id, outcome);
});

test('the proxy alone breaks none of those cases', { timeout: 120_000 }, async () => {
  const url = await mutatingProxy((await startRelay()).url, {});
  const cases = Object.values(BROKEN).map(([, id]) => id);
  const { counts } = await runConformance({ url, capabilities: ['plain'], cases, ...PATIENT });
  expect(counts).toMatchObject({ passed: new Set(cases).size, failed: 0, skipped: 0 });
});
