import { expect, test, vi } from 'vitest';
import { SdspError } from '../../sdk/errors.ts';
import { collect, PATIENT } from '../logs/records.ts';
import { seeded } from '../support/random.ts';

export const LARGE = seeded(1).bytes(1_200_000);

/** A stream of `bytes` in uneven chunks, which then waits for `ending` and fails if that does. */
export function source(bytes, ending = () => {}, cancel = () => {}) {
  const sizes = [1, 0, 70_000, 600_000];
  let at = 0;
  async function pull(controller) {
    if (at >= bytes.length) {
      await ending();
      return controller.close();
    }
    const size = sizes.shift() ?? 100_000;
    controller.enqueue(bytes.slice(at, at + size));
    at += size;
  }
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 });
}

export async function bytesOf(found) {
  return Buffer.concat(await collect(found.body));
}

export async function keysOf(store, prefix = '') {
  return (await collect(store.list(prefix))).map(({ key }) => key).sort();
}

/** What every store must do. `create` gives a new, empty store. */
export function storeContract(create) {
  test('an absent object is undefined, and can be deleted', async () => {
    const store = await create();
    await store.delete('a/b');
    const ranges = [undefined, { start: 0, end: 0 }, { start: 1, end: 5 }];
    for (const range of ranges) expect(await store.get('a/b', range)).toBeUndefined();
    expect(await keysOf(store)).toEqual([]);
  });

  test.each([0, 1, 524_224, LARGE.length])('gives back %d bytes, put whole or as a stream', async (size) => {
    const store = await create();
    const bytes = LARGE.subarray(LARGE.length - size);
    await store.put('whole', bytes, size);
    await store.put('stream', source(bytes), size);
    for (const found of [await store.get('whole'), await store.get('stream', { start: 0, end: size + 1 })]) {
      expect([found.size, (await bytesOf(found)).equals(bytes)]).toEqual([size, true]);
    }
  });

  test('reads any range, clipped to the object', async () => {
    const store = await create();
    const size = LARGE.length;
    await store.put('a', LARGE, size);
    const starts = [0, 1, 524_223, 524_224, size - 1, size, size + 9];
    for (const start of starts) {
      for (const end of [start, start + 1, start + 600_000, Number.POSITIVE_INFINITY]) {
        const found = await store.get('a', { start, end });
        const same = (await bytesOf(found)).equals(LARGE.subarray(start, end));
        expect({ start, end, size: found.size, same }).toEqual({ start, end, size, same: true });
      }
    }
    await (await store.get('a')).body.cancel();
    for (const [start, end] of [
      [-1, 2],
      [3, 2],
      [0.5, 2],
      [0, Number.NaN],
    ]) {
      await expect(store.get('a', { start, end })).rejects.toMatchObject({ code: 'invalid-argument' });
    }
  });

  test('lists by prefix, with keys that nest', async () => {
    const store = await create();
    const keys = ['a', 'a.b-c_d', 'a/b', 'a/b/c', 'ab', 'z'.repeat(200)];
    const before = Date.now() - 2000;
    for (const key of keys) await store.put(key, new Uint8Array(key.length), key.length);
    expect(await keysOf(store)).toEqual(keys);
    expect(await keysOf(store, 'a/')).toEqual(['a/b', 'a/b/c']);
    for (const prefix of ['b', '*', '../', 'a~']) expect(await keysOf(store, prefix)).toEqual([]);
    const modified = expect.toSatisfy((time) => time >= before && time <= Date.now());
    expect(await collect(store.list('ab'))).toEqual([{ key: 'ab', size: 2, modified }]);
    await store.delete('a/b');
    expect(await store.get('a/b')).toBeUndefined();
    expect(await keysOf(store, 'a')).toEqual(['a', 'a.b-c_d', 'a/b/c', 'ab']);
  });

  test('refuses what is not a key, and releases the body', async () => {
    const store = await create();
    const cancel = vi.fn();
    const keys = [
      '',
      'A',
      '../a',
      'a/../b',
      '/a',
      'a/',
      'a//b',
      '.a',
      'a\\b',
      'a~b',
      'a?b',
      'a\n',
      'é',
      'z'.repeat(201),
    ];
    for (const key of keys) {
      const calls = [store.put(key, source(LARGE, undefined, cancel), 1), store.get(key), store.delete(key)];
      const refusal = { reason: { name: 'SdspError', code: 'invalid-argument' } };
      expect(await Promise.allSettled(calls)).toMatchObject([refusal, refusal, refusal]);
    }
    expect(cancel).toHaveBeenCalledTimes(keys.length);
  });

  test.each([0, 4, 6, -1, 1.5])('stores nothing when 5 bytes are said to be %d', async (size) => {
    const store = await create();
    for (const body of [new Uint8Array(5), source(new Uint8Array(5))]) {
      await expect(store.put('a', body, size)).rejects.toMatchObject({ code: 'invalid-argument' });
    }
    expect(await keysOf(store)).toEqual([]);
  });

  test.each([0, 1, LARGE.length])('a source that fails after all its %d bytes changes nothing', async (size) => {
    const store = await create();
    await store.put('old', Uint8Array.of(7), 1);
    const put = (key, error) =>
      store.put(
        key,
        source(LARGE.subarray(0, size), () => Promise.reject(error)),
        size,
      );
    const ours = new SdspError('checksum-mismatch', 'wrong');
    await expect(put('old', ours)).rejects.toBe(ours);
    await expect(put('new', new Error('cut'))).rejects.toMatchObject({ code: 'io-error' });
    expect(await keysOf(store)).toEqual(['old']);
    expect([...(await bytesOf(await store.get('old')))]).toEqual([7]);
  });

  test('readers see the old object until the new one is complete', async () => {
    const store = await create();
    await store.put('a', Uint8Array.of(7), 1);
    let finish = null;
    const ending = () =>
      new Promise((resolve) => {
        finish = resolve;
      });
    const put = store.put('a', source(LARGE, ending), LARGE.length);
    await expect.poll(() => finish, PATIENT).toBeTruthy();
    expect([...(await bytesOf(await store.get('a')))]).toEqual([7]);
    expect(await collect(store.list(''))).toMatchObject([{ key: 'a', size: 1 }]);
    finish();
    await put;
    expect((await bytesOf(await store.get('a'))).equals(LARGE)).toBe(true);
  });
}
