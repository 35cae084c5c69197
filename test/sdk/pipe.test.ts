import { EventEmitter, on } from 'node:events';
import { pipe } from 'sdsp/pipe';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { publisher, refusal, until, version, watch } from '../support/harness.ts';

describe('on a pipe', () => {
  function bus() {
    const receivers = [];
    const carrier = { up: true, send: (message) => receivers.map((receive) => carrier.up && receive(message)) };
    return {
      carrier,
      transport: pipe({ send: (message) => carrier.send(message), onMessage: (receive) => receivers.push(receive) }),
    };
  }

  test('an idle publisher serves a late joiner, and tells others nothing new', async () => {
    const { transport } = bus();
    const early = watch(transport);
    const source = publisher(transport, { epoch: { maxAgeMs: 20 } });
    await source.publish(version(0), { meta: 'm' });
    const late = watch(transport);
    await until(() => late.value && early.serial > 2);
    expect(late.seen.updates).toMatchObject([{ value: version(0), meta: 'm' }]);
    expect(early.seen.updates).toHaveLength(1);
  });

  test.each([
    () => {
      throw new Error('no broker');
    },
    () => Promise.reject(new Error('no broker')),
  ])('an onMessage that fails is reported, and tried again for the next subscriber: %#', async (fail) => {
    const stop = vi.fn();
    const transport = pipe({ onMessage: vi.fn(async () => stop).mockImplementationOnce(fail) });
    const first = watch(transport);
    await until(() => first.status === 'failed');
    expect(first.seen.errors).toMatchObject([{ code: 'io-error', message: expect.stringContaining('no broker') }]);
    const second = watch(transport);
    await until(() => second.status !== 'connecting');
    expect([second.seen.errors, stop.mock.calls]).toEqual([[], []]);
    await second.close();
    expect(stop).toHaveBeenCalledOnce();
  });

  test('a function that fails to stop the listening is logged, and closing succeeds', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const subscriber = watch(pipe({ onMessage: () => (event) => event.data }));
    await until(() => subscriber.status !== 'connecting');
    await subscriber.close();
    expect(logged.mock.calls).toMatchObject([[{ code: 'listener-failed' }]]);
  });

  test('an onMessage that loops over the messages is not waited for', async () => {
    const carrier = new EventEmitter();
    const transport = pipe({
      send: (message) => carrier.emit('message', message),
      async onMessage(receive) {
        for await (const [message] of on(carrier, 'message')) receive(message);
      },
    });
    const subscriber = watch(transport);
    await publisher(transport).publish('one');
    await subscriber.reaches(0);
    await subscriber.live();
    expect(subscriber.value).toBe('one');
  });

  test('a freeze that was lost is repeated', async () => {
    const { carrier, transport } = bus();
    const subscriber = watch(transport);
    const source = publisher(transport, { epoch: { maxAgeMs: 20 } });
    carrier.up = false;
    await source.publish(version(0));
    await source.freeze();
    carrier.up = true;
    await until(() => subscriber.status === 'frozen');
    expect(subscriber.seen.values).toEqual([version(0)]);
  });

  test('a freeze can be tried again after a failed send, and is still repeated after another', async () => {
    const { carrier, transport } = bus();
    const source = publisher(transport, { epoch: { maxAgeMs: 200 } });
    const errors = [];
    source.on('error', ({ code }) => errors.push(code));
    await source.publish('a');
    const send = vi.spyOn(carrier, 'send').mockRejectedValueOnce(new Error('down'));
    expect(await refusal(source.freeze())).toMatchObject({ code: 'io-error' });
    await source.freeze();
    send.mockRejectedValueOnce(new Error('down'));
    await until(() => errors.length);
    const late = watch(transport);
    await until(() => late.status === 'frozen');
    expect([late.value, ...new Set(errors)]).toEqual(['a', 'io-error']);
  });

  test('close gives up on a send that never ends', async () => {
    const source = publisher(pipe({ send: () => new Promise(() => {}) }));
    const call = refusal(source.publish('a'));
    await source.close();
    expect(await call).toMatchObject({ code: 'closed' });
  });

  test('a carrier that hands over its last message at once is listened to once', async () => {
    const sent = [];
    const source = publisher(pipe({ send: (message) => sent.push(message) }));
    for (const n of [0, 1]) await source.publish(version(n));
    const stop = vi.fn();
    const onMessage = vi.fn((receive) => receive(sent[1]) ?? stop);
    const subscriber = watch(pipe({ onMessage }));
    await until(() => subscriber.status === 'syncing');
    await subscriber.close();
    expect([onMessage.mock.calls.length, stop.mock.calls.length]).toEqual([1, 1]);
  });

  test('a send that fails rejects its call, and a snapshot follows', async () => {
    const { carrier, transport } = bus();
    const subscriber = watch(transport);
    const source = publisher(transport);
    await source.publish(version(0));
    const send = vi.spyOn(carrier, 'send').mockRejectedValueOnce(new Error('broker is full'));
    onTestFinished(() => send.mockRestore());
    expect(await refusal(source.publish(version(1)))).toMatchObject({
      code: 'io-error',
      message: expect.stringContaining('broker is full'),
    });
    expect(await source.publish(version(2))).toMatchObject({ kind: 'snapshot', serial: 2 });
    await subscriber.reaches(2);
  });
});
