import { deflateRawSync } from 'node:zlib';
import { Subscriber } from 'sdsp';
import { jsonPatch } from 'sdsp/json-patch';
import { memory } from 'sdsp/memory';
import { websocket } from 'sdsp/websocket';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { closing, publisher, range, startRelay, until, version, watch } from '../support/harness.ts';
import { startProxy } from '../support/proxy.ts';

function quietConsole() {
  const spy = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy;
}

/** A transport that shows each frame to `change` first. Undefined drops the frame. */
function meddled(transport, change) {
  const subscribe = (channel, listener) =>
    transport.subscribe(channel, {
      ...listener,
      frame(frame, bytes) {
        for (const changed of [change(frame) ?? []].flat()) listener.frame(changed, bytes);
      },
    });
  return { ...transport, subscribe };
}

const publishAll = (source, numbers) => Promise.all(numbers.map((n) => source.publish(version(n))));

describe('listeners', () => {
  test('one that throws or rejects stops neither the others nor the stream', async () => {
    const transport = memory();
    const subscriber = watch(transport);
    const after = [];
    subscriber.on('update', () => {
      throw new Error('render failed');
    });
    subscriber.on('update', async () => Promise.reject(new Error('save failed')));
    subscriber.on('update', ({ serial }) => after.push(serial));
    await publishAll(publisher(transport), [0, 1]);
    await until(() => subscriber.seen.errors.length === 4);
    expect(after).toEqual([0, 1]);
    expect(subscriber.seen.errors[0]).toMatchObject({ code: 'listener-failed', cause: { message: 'render failed' } });
  });

  test('with no error listener, errors go to the console', async () => {
    const logged = quietConsole();
    const transport = memory();
    const subscriber = closing(new Subscriber({ transport, channel: 'c' }));
    subscriber.once('update', () => JSON.parse('{'));
    await publishAll(publisher(transport), [0, 1]);
    await until(() => subscriber.serial === 1);
    expect(logged.mock.calls).toMatchObject([[{ code: 'listener-failed' }]]);
  });

  test('get their context, and the store contract gives the value at once', async () => {
    const transport = memory();
    const subscriber = watch(transport);
    const context = [];
    const stored = [];
    subscriber.on('update', context.push, context);
    const stop = subscriber.subscribe((value) => stored.push(value));
    await publisher(transport).publish('a');
    await subscriber.reaches(0);
    stop();
    await publisher(transport).publish('b');
    await subscriber.reaches(1);
    expect([context.length, stored]).toEqual([2, [undefined, 'a']]);
  });
});

describe('for await', () => {
  test('a slow loop holds the subscriber back, and misses nothing', { timeout: 120_000 }, async () => {
    const transport = memory({ retention: { maxFrames: 20_000 } });
    const subscriber = watch(transport);
    const updates = subscriber[Symbol.asyncIterator]();
    const source = publisher(transport);
    // More than the loop's queue and the inbox hold together.
    for (const from of [0, 6000]) await Promise.all(range(from, from + 6000).map((n) => source.publish(n)));
    expect(subscriber.serial).toBe(1023);
    const values = [];
    while (values.length < 12_000) values.push((await updates.next()).value.value);
    expect(values).toEqual(range(0, 12_000));
  });

  test('with latest, a slow loop gets the newest value and how many it skipped', async () => {
    const transport = memory();
    const subscriber = watch(transport, { delivery: 'latest' });
    await subscriber.live();
    const updates = subscriber[Symbol.asyncIterator]();
    const source = publisher(transport, { format: jsonPatch });
    await source.publish(version(0));
    await updates.next();
    await publishAll(source, range(1, 6));
    await subscriber.reaches(5);
    expect((await updates.next()).value).toMatchObject({ value: version(5), skipped: 4, operations: undefined });
  });

  test('starts with the present value, ends on close, and throws when the subscriber fails', async () => {
    const transport = memory();
    await publisher(transport).publish('a'.repeat(50));
    const subscriber = watch(transport);
    await subscriber.live();
    const values = [];
    for await (const { value } of subscriber) {
      values.push(value);
      subscriber.close();
    }
    expect(values).toEqual(['a'.repeat(50)]);
    const small = watch(transport, { limits: { maxObjectBytes: 10 } });
    await expect(small[Symbol.asyncIterator]().next()).rejects.toMatchObject({ code: 'limit-exceeded' });
  });
});

describe('resyncing', () => {
  const flip = (frame) => ({ ...frame, payload: frame.payload.with(-1, frame.payload.at(-1) ^ 1) });

  test.each([
    ['is lost', () => undefined, /gap/],
    ['is damaged', flip, /invalid-delta|checksum-mismatch/],
    ['has a wrong checksum', (frame) => ({ ...frame, checksum: 'crc32:bytes:00000000' }), /checksum-mismatch/],
    ['comes twice', (frame) => [frame, frame], /^$/],
  ])('every version arrives once when a frame %s', async (_case, harm, codes) => {
    const transport = memory();
    let harmed = false;
    const once = (frame) => {
      if (frame.serial !== 2 || harmed) return frame;
      harmed = true;
      return harm(frame);
    };
    const subscriber = watch(meddled(transport, once));
    await publishAll(publisher(transport), range(0, 5));
    await subscriber.reaches(4);
    expect(subscriber.seen.values).toEqual(range(0, 5).map((n) => version(n)));
    expect(subscriber.seen.errors.map(({ code }) => code).join()).toMatch(codes);
  });

  test('a json-patch value that the application changed is replaced, not built on', async () => {
    const transport = memory();
    const subscriber = watch(transport);
    const source = publisher(transport, { format: jsonPatch });
    await source.publish(version(0));
    await subscriber.reaches(0);
    subscriber.value.rows.pop();
    await source.publish(version(1));
    await subscriber.reaches(1);
    expect(subscriber.seen.updates[1]).toMatchObject({ kind: 'checkpoint', value: version(1) });
  });

  test('bytes and byte-synced JSON are free to change', async () => {
    const transport = memory();
    const subscriber = watch(transport);
    const source = publisher(transport);
    const bytes = (n) => new TextEncoder().encode(JSON.stringify(version(n)));
    subscriber.on('update', ({ value, raw }) => raw.fill(0) && value.fill(0));
    await Promise.all([0, 1].map((n) => source.publish(bytes(n))));
    await subscriber.reaches(1);
    expect(subscriber.seen.errors).toEqual([]);
  });

  test('a payload that inflates past the limit is refused', async () => {
    const transport = memory();
    const bomb = (frame) => ({ ...frame, encoding: 'deflate-raw', payload: deflateRawSync(Buffer.alloc(1_000_000)) });
    const subscriber = watch(meddled(transport, bomb), { limits: { maxObjectBytes: 10_000 } });
    await publisher(transport).publish('a');
    await until(() => subscriber.status === 'failed');
    expect(subscriber.seen.errors.at(-1).code).toBe('limit-exceeded');
  });
});

test('json-patch updates share what did not change, and an own __proto__ key is data', async () => {
  const transport = memory();
  const subscriber = watch(transport);
  const source = publisher(transport, { format: jsonPatch });
  await source.publish(version(0));
  await source.publish({ ...version(0), ...JSON.parse('{"__proto__":{"x":1}}') });
  await subscriber.reaches(1);
  const [before, after] = subscriber.seen.values;
  expect(after.rows).toBe(before.rows);
  expect([Object.hasOwn(after, '__proto__'), after.x]).toEqual([true, undefined]);
});

describe('saved state', () => {
  const VERSION_1 =
    'sdsp1.eyJjaGFubmVsIjoiYyIsIm9iamVjdElkIjoiM2YyYjhjMWUtNWE0ZC00ZTZmLTliN2EtMGMxZDJlM2Y0YTViIiwic2VyaWFsIjo3LCJlcG9jaFZlcnNpb24iOjIsImNoZWNrc3VtIjoiY3JjMzI6Ynl0ZXM6NTYxYmFjYWYiLCJ0eXBlIjoiYXBwbGljYXRpb24vanNvbiIsImJhc2lzIjoiYnl0ZXMifQ==.eyJhIjoxfQ==.525d48a6';

  test('of format version 1 keeps opening, also after an editor saved it', () => {
    for (const restore of [VERSION_1, `\ufeff${VERSION_1}\r\n`]) {
      const subscriber = watch(memory(), { restore });
      expect([subscriber.serial, subscriber.value, subscriber.save()]).toEqual([7, { a: 1 }, VERSION_1]);
    }
  });

  test.each([
    ['cut short', VERSION_1.slice(0, -20), 'c', /damaged/],
    ['changed', VERSION_1.replace('.e', '.f'), 'c', /damaged/],
    ['no string', { a: 1 }, 'c', /damaged/],
    ['newer', VERSION_1.replace('sdsp1', 'sdsp2'), 'c', /newer/],
    ['of another channel', VERSION_1, 'd', /another channel/],
  ])('that is %s is reported and ignored', async (_case, restore, channel, message) => {
    const transport = memory();
    await publisher(transport, { channel }).publish('fresh');
    const subscriber = watch(transport, { restore, channel });
    expect(subscriber.value).toBeUndefined();
    await subscriber.live();
    expect(subscriber.seen).toMatchObject({
      values: ['fresh'],
      errors: [{ code: 'invalid-state', message: expect.stringMatching(message) }],
    });
  });

  test.each([
    ['is ignored if the application had changed it', (value) => value.rows.reverse(), ['invalid-state']],
    ['is taken if it had not', () => {}, []],
  ])('of a json-patch value %s', async (_case, change, codes) => {
    const transport = memory();
    const first = watch(transport);
    const source = publisher(transport, { format: jsonPatch });
    for (const n of [0, 1]) await source.publish(version(n));
    await first.reaches(1);
    change(first.value);
    const second = watch(transport, { restore: first.save() });
    await second.live();
    expect([second.value, second.seen.errors.map(({ code }) => code)]).toEqual([version(1), codes]);
  });

  test('of a frozen object ends as frozen', async () => {
    const transport = memory();
    const source = publisher(transport);
    const first = watch(transport);
    source.publish('a');
    await source.freeze();
    await until(() => first.status === 'frozen');
    const second = watch(transport, { restore: first.save() });
    await until(() => second.status === 'frozen');
    expect([second.value, second.stats.frames]).toEqual(['a', 0]);
  });
});

test('one WebSocket serves all channels, opens on first use and closes with its last user', async () => {
  const proxy = await startProxy((await startRelay()).url);
  const transport = websocket(proxy.url.replace('http', 'ws'));
  const source = publisher(transport);
  expect(proxy.connections).toBe(0);
  const subscribers = ['c', 'c', 'd'].map((channel) => watch(transport, { channel }));
  await source.publish('a');
  await until(() => subscribers[0].value && subscribers[1].value);
  await Promise.all([source, ...subscribers].map((user) => user.close()));
  await until(() => proxy.open === 0);
  expect(proxy.connections).toBe(1);
});

test.each([{ formats: jsonPatch }, { extensions: [() => {}] }, { allowedOrigins: ['files'] }, { delivery: 'all' }])(
  'the option %o is refused at once',
  (options) => {
    expect(() => watch(memory(), options)).toThrow(expect.objectContaining({ code: 'invalid-argument' }));
  },
);

test('a relay that has never answered is mentioned once, unless the application listens to the status', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const proxy = await startProxy((await startRelay()).url);
  proxy.blocked = true;
  const transport = websocket(proxy.url, { minBackoffMs: 1, maxBackoffMs: 2 });
  closing(new Subscriber({ transport, channel: 'c' }));
  const listening = watch(transport);
  await until(() => listening.seen.statuses.length > 30);
  expect(warn.mock.calls).toEqual([[expect.stringContaining(`No connection to ${proxy.url}`)]]);
});

test('a token callback that never answers is asked again on the next connection', async () => {
  const token = vi.fn(() => 'second').mockReturnValueOnce(new Promise(() => {}));
  const subscriber = watch(websocket((await startRelay({ limits: { handshakeMs: 300 } })).url, { token }));
  await subscriber.live();
  expect(token.mock.calls.length).toBeGreaterThan(1);
});
