import { persistence } from 'sdsp/persist';
import { describe, expect, test } from 'vitest';
import { closing, publisher, range, startRelay, until, version } from '../support/harness.ts';
import { lacks } from '../support/needs.ts';
import { seeded } from '../support/random.ts';
import { withScenes } from './support.ts';

const setUp = withScenes();
const saved = (page, serials) => page.until(async (wanted) => (await savedSerials()) === wanted, serials);

test('without IndexedDB, as on a server, it says so and gives a plain subscriber', async () => {
  const { transport } = await startRelay();
  const errors = [];
  await publisher(transport).publish(version(0));
  const subscriber = closing(
    await persistence({ onError: (error) => errors.push(error) }).open({ transport, channel: 'c' }),
  );
  await until(() => subscriber.value);
  expect(subscriber.value).toEqual(version(0));
  expect(errors[0]).toMatchObject({ code: 'io-error', message: expect.stringContaining('kept in memory only') });
});

describe.skipIf(lacks('chromium'))('in Chromium', () => {
  test('writes are throttled, and flushed on hiding, reloading and closing', async () => {
    const { page, proxy, publish, follow, reaches, seen } = await setUp();
    const persist = { throttleMs: 600_000 };
    await follow({ persist });
    await saved(page, '0');
    const records = await page.evaluate(async () => [await onCopies('getAllKeys'), await onCopies('getAll')]);
    expect(records).toEqual([
      [[proxy.url, 'c']],
      [{ version: 1, savedAt: expect.any(Number), state: expect.stringMatching(/^sdsp1\./) }],
    ]);

    for (const n of [1, 2]) await publish(n);
    await reaches(2);
    expect(await page.evaluate(() => savedSerials())).toBe('0');
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange', { bubbles: true })));
    await saved(page, '2');

    await publish(3);
    await reaches(3);
    await page.reload();
    proxy.blocked = true;
    await follow({ persist });
    expect((await seen()).first).toEqual(version(3));

    proxy.blocked = false;
    for (const n of [4, 5]) await publish(n);
    await reaches(5);
    await page.evaluate(() => subscriber.close());
    await saved(page, '5');
  });

  test('a damaged or newer record is reported, ignored and replaced', async () => {
    const { page, proxy, follow, reaches, seen } = await setUp();
    await follow({ persist: {} });
    await saved(page, '0');
    const [good] = await page.evaluate(() => onCopies('getAll'));
    const damaged = [
      { ...good, state: good.state.slice(0, -20) },
      { ...good, state: '' },
      { ...good, version: 2 },
      null,
    ];
    for (const record of damaged) {
      await page.evaluate(
        async (args) => {
          await subscriber.close();
          storageErrors.length = 0;
          await onCopies('put', ...args);
        },
        [record, [proxy.url, 'c']],
      );
      await follow({ persist: {} });
      await reaches(0);
      const expected = { first: undefined, frames: ['0 snapshot'], errors: [], storageErrors: ['invalid-state'] };
      expect(await seen()).toMatchObject(expected);
      await page.until(async (state) => (await onCopies('getAll'))[0]?.state === state, good.state);
    }
  });

  test('it carries on when IndexedDB is full', async () => {
    const { page, relay, follow, reaches, seen } = await setUp();
    const devtools = await page.context().newCDPSession(page);
    await devtools.send('Storage.overrideQuotaForOrigin', { origin: new URL(page.url()).origin, quotaSize: 50_000 });
    const source = publisher(relay.transport, { channel: 'large' });
    await source.publish(seeded(1).bytes(200_000));
    await follow({ channel: 'large', persist: { throttleMs: 0 } });
    await page.until(() => storageErrors.length);
    await source.publish('small');
    await reaches(1);
    expect(await seen()).toMatchObject({ value: 'small', errors: [], storageErrors: ['storage-full'] });
  });

  test('it carries on when IndexedDB never answers', async () => {
    const { page, follow, reaches, seen } = await setUp();
    // A deletion waits for a connection that stays open, and every later request waits behind it.
    await page.evaluate(async () => {
      self.holder = indexedDB.open('sdsp');
      await new Promise((resolve) => holder.addEventListener('success', resolve));
      indexedDB.deleteDatabase('sdsp');
    });
    await follow({ persist: { timeoutMs: 50 } });
    await reaches(0);
    expect(await seen()).toMatchObject({ value: version(0), storageErrors: ['timeout'] });
  });

  test('it keeps the newest channels, lets its database be deleted, and forgets all on clear', async () => {
    const { page, relay, publish, follow, reaches } = await setUp();
    const persist = { maxChannels: 2, throttleMs: 0 };
    const keeps = (names) =>
      page.until(async (wanted) => (await onCopies('getAllKeys')).map((key) => key[1]).join() === wanted, names);
    for (const at of range(0, 3)) {
      await publisher(relay.transport, { channel: `c${at}` }).publish({ at });
      await follow({ channel: `c${at}`, persist });
      await keeps(['c0', 'c0,c1', 'c1,c2'][at]);
    }
    await page.evaluate(
      () => new Promise((resolve) => indexedDB.deleteDatabase('sdsp').addEventListener('success', resolve)),
    );

    await follow({ persist });
    await keeps('c');
    await page.evaluate(() => store.clear());
    await publish(1);
    await reaches(1);
    await page.evaluate(() => subscriber.close());
    expect(await page.evaluate(() => onCopies('count'))).toBe(0);
  });
});
