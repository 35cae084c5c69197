import { Publisher } from 'sdsp';
import { diffe } from 'sdsp/diffe';
import { jsonPatch } from 'sdsp/json-patch';
import { memory } from 'sdsp/memory';
import { diff, vcdiff } from 'sdsp/vcdiff';
import { websocket } from 'sdsp/websocket';
import { describe, expect, test } from 'vitest';
import { publisher, QUICK, range, refusal, startRelay, until, version, watch } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';
import { seeded } from '../support/random.ts';

const utf8 = (text) => new TextEncoder().encode(text);
function pair(options) {
  const transport = memory();
  return { transport, subscriber: watch(transport), source: publisher(transport, options) };
}

/** A transport that acknowledges only when told to. */
function held() {
  const frames = [];
  let acknowledge;
  const publish = (_channel, listener) => {
    queueMicrotask(() => listener.attached({ formats: ['vcdiff'] }));
    acknowledge = () => listener.acknowledged(1);
    return { send: (frame) => frames.push(frame), close() {} };
  };
  return { frames, acknowledge: () => acknowledge(), transport: { level: 'resumable', publish } };
}

describe('what is sent', () => {
  test('a snapshot first, a delta for a change, and nothing for no change', async () => {
    const { source, subscriber } = pair();
    const results = await Promise.all([0, 1, 1, 2].map((n) => source.publish(version(n))));
    expect(results.map(({ kind, serial }) => `${kind} ${serial}`)).toEqual([
      'snapshot 0',
      'delta 1',
      'unchanged 1',
      'delta 2',
    ]);
    expect(results[2].bytes).toBe(0);
    await subscriber.reaches(2);
    const objectBytes = [0, 1, 2].reduce((sum, n) => sum + JSON.stringify(version(n)).length, 0);
    const bytes = results.reduce((sum, result) => sum + result.bytes, 0);
    expect(source.stats).toEqual({ frames: 3, snapshots: 1, deltas: 2, bytes, objectBytes });
    expect(subscriber.stats).toEqual(source.stats);
  });

  test('a snapshot when the delta would be no smaller, or the type changes', async () => {
    const { source } = pair();
    const random = seeded(1);
    const values = [random.bytes(5000), random.bytes(5000), JSON.stringify(version(0)), version(0)];
    for (const value of values) expect((await source.publish(value)).kind).toBe('snapshot');
  });

  test('a snapshot when diffe cannot express the change', async () => {
    const { source, subscriber } = pair({ format: diffe });
    const lines = `${JSON.stringify(version(0), null, 1)}\n`;
    await source.publish(`${lines}a`);
    expect((await source.publish(`${lines}b`)).kind).toBe('snapshot');
    await subscriber.reaches(1);
    expect(subscriber.value).toBe(`${lines}b`);
  });

  test('compressed only where that saves bytes', async () => {
    const sizeOf = async (value, options) => (await pair(options).source.publish(value)).bytes;
    expect(await sizeOf('ab'.repeat(5000))).toBeLessThan(200);
    expect(await sizeOf('ab'.repeat(5000), { compress: false })).toBeGreaterThan(10_000);
    expect(await sizeOf(seeded(1).bytes(5000))).toBe(await sizeOf(seeded(1).bytes(5000), { compress: false }));
  });

  test('a frame for new meta alone, and nothing for keys in another order', async () => {
    const { source, subscriber } = pair({ format: jsonPatch });
    await source.publish({ a: 1, b: 2 }, { meta: 1 });
    expect((await source.publish({ b: 2, a: 1 })).kind).toBe('unchanged');
    expect((await source.publish({ a: 1, b: 2 }, { meta: 0 })).serial).toBe(1);
    await subscriber.reaches(1);
    expect(subscriber.seen.updates.map(({ meta }) => meta)).toEqual([1, 0]);
  });

  test('a string under a type with another charset, as UTF-8 alone', async () => {
    const transport = memory();
    const subscriber = watch(transport);
    await publisher(transport).publish('é', { type: 'image/svg+xml; charset=latin1' });
    await subscriber.reaches(0);
    expect(subscriber.seen.updates).toMatchObject([{ value: 'é', type: 'image/svg+xml; charset=utf-8' }]);
  });

  test('a string as a string, whatever its type', async () => {
    const transport = memory();
    const subscriber = watch(transport);
    const source = publisher(transport, { type: 'image/svg+xml' });
    for (const value of ['<svg/>', Uint8Array.of(255)]) await source.publish(value);
    await subscriber.reaches(1);
    expect(subscriber.seen.updates).toMatchObject([
      { value: '<svg/>', type: 'image/svg+xml; charset=utf-8' },
      { value: Uint8Array.of(255), type: 'image/svg+xml' },
    ]);
    expect(await refusal(source.publish({}, { type: 'json' }))).toMatchObject({ code: 'invalid-argument' });
  });

  test('the last meta with a snapshot of the last value', async () => {
    const transport = memory();
    const source = publisher(transport);
    await source.publish(version(0), { meta: 'm' });
    await source.snapshot();
    const subscriber = watch(transport);
    await subscriber.reaches(1);
    expect(subscriber.seen.updates).toMatchObject([{ meta: 'm' }]);
  });

  test('a snapshot when the value is deeper than the format diffs', async () => {
    const nested = (leaf) => JSON.parse(`${'['.repeat(1100)}${leaf}${']'.repeat(1100)}`);
    const limits = { maxJsonDepth: 1500 };
    const source = publisher(memory({ limits }), { format: jsonPatch, limits });
    await source.publish(nested(1));
    expect(await source.publish(nested(2))).toMatchObject({ serial: 1, kind: 'snapshot' });
  });

  test("a snapshot first when the channel's object is over the publisher's own limit", async () => {
    const { url } = await startRelay();
    await publisher(websocket(url)).publish(seeded(1).bytes(5000));
    const source = publisher(websocket(url), { limits: { maxObjectBytes: 1000 } });
    expect(await source.publish('small')).toMatchObject({ serial: 1, kind: 'snapshot' });
  });

  test('the value as it was at the call', async () => {
    const { source, subscriber } = pair();
    const value = { n: 0 };
    const bytes = Uint8Array.of(1);
    source.publish(value);
    source.publish(bytes);
    value.n = 1;
    bytes[0] = 2;
    await subscriber.reaches(1);
    expect(subscriber.seen.values).toEqual([{ n: 0 }, Uint8Array.of(1)]);
  });

  test('at most 20 bytes beyond its payload for a delta over WebSocket, each way', async () => {
    const proxy = await startProxy((await startRelay()).url);
    const source = publisher(websocket(proxy.url));
    const subscriber = watch(websocket(proxy.url));
    await Promise.all(range(0, 300).map((n) => source.publish(version(n, 20))));
    await subscriber.reaches(299);
    const before = proxy.bytesUp;
    const { bytes } = await source.publish(version(300, 20));
    await subscriber.reaches(300);
    const payload = diff(...[299, 300].map((n) => utf8(JSON.stringify(version(n, 20))))).length;
    expect(subscriber.seen.updates.at(-1).bytes).toBe(bytes);
    expect(proxy.bytesUp - before - payload).toBeLessThanOrEqual(20);
  });

  test('a snapshot first after a restart with a format of the other kind', async () => {
    const { transport, source, subscriber } = pair();
    await source.publish(version(0));
    const restarted = publisher(transport, { format: jsonPatch });
    const results = await Promise.all([1, 2].map((n) => restarted.publish(version(n))));
    expect(results.map(({ kind }) => kind)).toEqual(['snapshot', 'delta']);
    await subscriber.reaches(2);
    expect(subscriber.seen.errors).toEqual([]);
  });
});

describe('publishDelta', () => {
  test('byte deltas apply to the exact JSON text before them', async () => {
    const { source, subscriber } = pair();
    const texts = ['{ "a": 1.0 }', '{ "a": 1.50 }', '{ "a": 9007199254740993 }'];
    await source.publish(texts[0], { type: 'application/json' });
    for (const n of [1, 2]) await source.publishDelta(diff(utf8(texts[n - 1]), utf8(texts[n])));
    await subscriber.reaches(2);
    expect(subscriber.seen.updates.map(({ raw }) => Buffer.from(raw).toString())).toEqual(texts);
    expect(subscriber.seen.updates[1]).toMatchObject({ kind: 'delta', value: { a: 1.5 } });
  });

  test('operations reach the subscriber, and both ends get one checksum whatever the key order', async () => {
    const { source, subscriber } = pair({ format: jsonPatch });
    const operations = [{ op: 'add', path: '/a', value: 2 }];
    await source.publish({ b: 1 });
    await source.publishDelta(operations);
    expect((await source.publish({ a: 2, b: 1 })).kind).toBe('unchanged');
    await subscriber.reaches(1);
    expect(subscriber.seen.updates[1]).toMatchObject({ operations, value: { a: 2, b: 1 } });
  });

  test.each([
    ['{"id":9007199254740993,"n":1}', [{ op: 'replace', path: '/n', value: 2 }]],
    ['{"n":1}', '[{"op":"replace","path":"/n","value":9007199254740993}]'],
    ['{"n":1}', '[{"op":"replace","path":"/n","value":1e999}]'],
  ])('a patch that would round a number is refused: %s, %j', async (text, patch) => {
    const source = publisher(memory());
    await source.publish(text, { type: 'application/json' });
    expect(await refusal(source.publishDelta(patch, { format: jsonPatch }))).toMatchObject({
      code: 'invalid-value',
      message: expect.stringMatching(/The number (9007199254740993|1e999)/),
    });
  });

  test('a bad delta is refused, and the calls around it go through', async () => {
    const { source, subscriber } = pair();
    expect(await refusal(source.publishDelta(utf8('x')))).toMatchObject({ code: 'not-found' });
    const outcomes = await Promise.all(
      [
        source.publish({ a: 1 }),
        source.publishDelta(utf8('no delta')),
        source.publishDelta(diff(utf8('{"a":1}'), utf8('{"a":'))),
        source.publishDelta([{ op: 'remove', path: '/b' }]),
        source.publish({ a: 2 }),
      ].map(refusal),
    );
    expect(outcomes.map((outcome) => outcome.code ?? outcome)).toEqual([
      'accepted',
      'invalid-delta',
      'invalid-json',
      'invalid-delta',
      'accepted',
    ]);
    await subscriber.reaches(1);
    expect(subscriber.seen.values).toEqual([{ a: 1 }, { a: 2 }]);
  });
});

describe('refusals', () => {
  const cyclic = { a: [] };
  cyclic.a.push(cyclic);

  test.each([
    ['undefined', undefined, {}, 'invalid-value', /undefined/],
    ['a BigInt', { a: [1n] }, {}, 'invalid-value', /\/a\/0/],
    ['a cycle', cyclic, {}, 'invalid-value', /\/a\/0/],
    ['half a surrogate pair', 'a\ud800', {}, 'invalid-value', /index 1/],
    ['a promise that was not awaited', Promise.resolve(1), {}, 'invalid-value', /Promise/],
    ['a Map', new Map([[1, 2]]), {}, 'invalid-value', /Map/],
    ['an ArrayBuffer', new ArrayBuffer(1), {}, 'invalid-value', /Uint8Array/],
    ['bytes for json-patch', Uint8Array.of(1), { format: jsonPatch }, 'invalid-value', /vcdiff/],
    [
      'digits that json-patch would lose',
      '[9007199254740993]',
      { format: jsonPatch, type: 'application/json' },
      'invalid-value',
      /9007199254740993/,
    ],
    ['JSON text that is not JSON', '{', { type: 'application/json' }, 'invalid-json', /JSON/],
    ['a type with a line break', 'a', { type: 'text/plain\r\nX-A: b' }, 'invalid-argument', /A type looks like/],
    [
      'an object over the limit',
      'a'.repeat(11),
      { limits: { maxObjectBytes: 10 } },
      'limit-exceeded',
      /maxObjectBytes/,
    ],
    ['deep nesting', JSON.parse(`${'['.repeat(1001)}${']'.repeat(1001)}`), {}, 'limit-exceeded', /maxJsonDepth/],
    [
      'a value against its schema',
      { n: 'x' },
      { schema: { properties: { n: { type: 'number' } } } },
      'schema-violation',
      /"\/n" must be number/,
    ],
    ['a schema that is null', 1, { schema: null }, 'invalid-argument', /is null/],
    [
      'a schema of an old draft',
      1,
      { schema: { $schema: 'http://json-schema.org/draft-04/schema#' } },
      'invalid-argument',
      /draft-07/,
    ],
    ['a schema that is none', 1, { schema: { type: 'wrong' } }, 'invalid-argument', /schema/],
  ])('%s', async (_case, value, options, code, message) => {
    const { source } = pair(options);
    expect(await refusal(source.publish(value))).toMatchObject({
      code,
      retryable: false,
      message: expect.stringMatching(message),
    });
    expect(source.stats.frames).toBe(0);
  });

  test('a schema of draft 2020-12 covers the result of a delta too', async () => {
    const schema = { $schema: 'https://json-schema.org/draft/2020-12/schema', prefixItems: [{ type: 'number' }] };
    const { source } = pair({ schema, format: jsonPatch });
    await source.publish([1]);
    expect(await refusal(source.publishDelta([{ op: 'replace', path: '/0', value: 'x' }]))).toMatchObject({
      code: 'schema-violation',
    });
  });

  test('a schema whose verdict would come too late', async () => {
    const source = publisher(memory(), { schema: { $async: true, type: 'array' } });
    expect(await refusal(source.publish({}))).toMatchObject({ code: 'invalid-argument' });
  });

  test('meta over the header limit', async () => {
    expect(await refusal(pair().source.publish(1, { meta: 'é'.repeat(9000) }))).toMatchObject({
      code: 'limit-exceeded',
    });
  });

  test("an object over the relay's limit, which leaves the next call alone", async () => {
    const transport = websocket((await startRelay({ limits: { maxObjectBytes: 100 } })).url);
    const source = publisher(transport);
    const outcomes = await Promise.all([source.publish('a'.repeat(200)), source.publish('b')].map(refusal));
    expect(outcomes).toMatchObject([{ code: 'limit-exceeded' }, 'accepted']);
  });

  test("a delta over the relay's limit, however small its result", async () => {
    const source = publisher(websocket((await startRelay({ limits: { maxObjectBytes: 100 } })).url), {
      format: jsonPatch,
      compress: false,
    });
    const detour = [
      { op: 'add', path: '/0', value: 'x'.repeat(2_000_000) },
      { op: 'replace', path: '/0', value: 1 },
    ];
    await source.publish([]);
    expect(await refusal(source.publishDelta(detour))).toMatchObject({ code: 'limit-exceeded' });
    expect((await source.publish([2])).serial).toBe(1);
  });

  test.each([
    [{ channel: '' }, 'invalid-channel'],
    [{ channel: 'é'.repeat(128) }, 'invalid-channel'],
    [{ transport: undefined }, 'invalid-argument'],
    [{ format: 'json-patch' }, 'invalid-argument'],
    [{ format: { ...vcdiff, name: 'mine' } }, 'invalid-argument'],
    [{ format: Object.create(null) }, 'invalid-argument'],
    [{ checksum: 'md5' }, 'invalid-argument'],
    [{ limits: { maxQueued: Number.NaN } }, 'invalid-argument'],
  ])('the option %j', (options, code) => {
    expect(() => new Publisher({ transport: memory(), channel: 'c', ...options })).toThrow(
      expect.objectContaining({ code }),
    );
  });
});

describe('the queue', () => {
  test('is pipelined, and bounded', async () => {
    const { transport, frames, acknowledge } = held();
    const source = publisher(transport, { limits: { maxQueued: 3 } });
    const calls = range(0, 4).map((n) => refusal(source.publish(version(n))));
    expect(await calls[3]).toMatchObject({ code: 'queue-full', retryable: true });
    await until(() => frames.length === 3);
    for (const _frame of frames) acknowledge();
    expect(await Promise.all(calls.slice(0, 3))).toEqual(Array(3).fill('accepted'));
  });

  test('with coalesce, keeps only the newest value that has to wait', async () => {
    const { transport, frames, acknowledge } = held();
    const source = publisher(transport, { coalesce: true, compress: false });
    const first = source.publish('0');
    await until(() => frames.length);
    const later = range(1, 50).map((n) => source.publish(`${n}`));
    acknowledge();
    await until(() => frames.length === 2);
    acknowledge();
    expect((await Promise.all([first, ...later])).map(({ serial }) => serial)).toEqual([0, ...Array(49).fill(1)]);
    expect(frames.map(({ payload }) => Buffer.from(payload).toString())).toEqual(['0', '49']);
  });

  test('with coalesce, keeps a good value that gave way to a bad one', async () => {
    const { source, subscriber } = pair({ coalesce: true, schema: { type: 'number' } });
    const outcomes = await Promise.all([1, 2, 'bad'].map((value) => refusal(source.publish(value))));
    expect(outcomes).toMatchObject(['accepted', 'accepted', { code: 'schema-violation' }]);
    await subscriber.reaches(0);
    expect(subscriber.value).toBe(2);
  });

  test('may be used from inside status listeners', async () => {
    const proxy = await startProxy((await startRelay()).url);
    const source = publisher(websocket(proxy.url));
    source.on('status', (status) =>
      status === 'connecting' ? source.publish('b') : status === 'closed' && source.close(),
    );
    source.publish('a');
    await source.close();
    expect(source.serial).toBe(1);
    await until(() => !proxy.open);
  });

  test('goes on once the frozen object that it met is replaced', async () => {
    const { transport, source } = pair();
    source.publish('a');
    await source.freeze();
    const next = publisher(transport);
    expect(await refusal(next.publish('b'))).toMatchObject({ code: 'frozen' });
    await publisher(transport, { replace: true }).publish('c');
    expect(await next.publish('b')).toMatchObject({ serial: 1 });
  });

  test('is sent before close resolves', async () => {
    const { source, subscriber } = pair();
    for (const n of range(0, 5)) source.publish(version(n));
    await source.close();
    expect(source.serial).toBe(4);
    await subscriber.reaches(4);
    expect(await refusal(source.publish(1))).toMatchObject({ code: 'closed' });
  });

  test('is waited for by close as long as a relay keeps accepting', async () => {
    const source = publisher(websocket((await startRelay({ limits: { maxPublishRate: 5 } })).url));
    const calls = range(0, 36).map((n) => refusal(source.publish(n)));
    await source.close();
    expect(await Promise.all(calls)).toEqual(Array(36).fill('accepted'));
  });

  test('is given up by close, with the reason, when the relay stays out of reach', async () => {
    const proxy = await startProxy((await startRelay()).url);
    proxy.blocked = true;
    const source = publisher(websocket(proxy.url, QUICK)).on('status', () => {});
    const call = refusal(source.publish(1));
    await source.close();
    expect(await call).toMatchObject({ code: 'closed', message: expect.stringContaining('No connection') });
  });
});

describe('a private format', () => {
  const append = {
    name: 'x-append',
    diff: (base, target) => target.subarray(base.length),
    apply: (base, delta) => Buffer.concat([base, delta]),
  };
  const start = JSON.stringify(version(0));

  test('passes through a relay that does not know it, in epochs of bounded length', async () => {
    const transport = memory();
    const source = publisher(transport, { format: append, epoch: { maxFrames: 3 } });
    const results = await Promise.all(range(0, 5).map((n) => source.publish(start + 'x'.repeat(n))));
    expect(results.map(({ kind }) => kind)).toEqual(['snapshot', 'delta', 'delta', 'snapshot', 'delta']);
    const subscriber = watch(transport, { formats: [append] });
    await subscriber.live();
    expect(subscriber.seen).toMatchObject({ serials: [3, 4], values: [`${start}xxx`, `${start}xxxx`] });
  });

  test('is named by a subscriber that lacks it', async () => {
    const { source, subscriber } = pair({ format: append });
    await Promise.all([source.publish(start), source.publish(`${start}x`)]);
    await until(() => subscriber.status === 'failed');
    expect(subscriber.seen.errors).toMatchObject([
      { code: 'unsupported-format', message: expect.stringContaining('x-append') },
    ]);
    expect(subscriber.value).toBe(start);
  });

  test('gives way to a snapshot when its delta is wrong', async () => {
    const { source } = pair({ format: append });
    await source.publish(start);
    expect((await source.publish(`x${start}`)).kind).toBe('snapshot');
  });
});
