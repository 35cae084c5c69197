import fc from 'fast-check';
import { expect, test } from 'vitest';
import { collect, plain, readAll, record } from './records.ts';

const small = fc.nat(4);
const step = fc.record({
  kind: fc.constantFrom('append', 'append', 'append', 'append', 'checkpoint', 'checkpoint', 'restart', 'delete'),
  name: fc.constantFrom('a', 'b'),
  stale: fc.nat(5).map((n) => n === 5),
  sizes: fc.array(fc.nat(40), { minLength: 1, maxLength: 4 }),
  whole: fc.option(small, { nil: undefined, freq: 2 }),
  place: small,
});

const bytesOf = (records) => records.reduce((sum, { frame }) => sum + frame.length, 0);

/** Applies one step to a log and to `model`, a map from each name to its records and base. */
async function apply(log, model, { kind, name, stale, sizes, whole, place }, branch) {
  const held = model.get(name);
  const head = held?.records.at(-1);
  if (kind === 'delete') return expect(await log.delete(name)).toBe(model.delete(name));
  if (kind === 'checkpoint') {
    const target = held?.records.at(-1 - place);
    const checkpoint = { ...record(target?.serial ?? 0, sizes[0], 'z'), tag: target && !stale ? target.tag : 'no' };
    if (target && !stale && target.serial >= held.base.serial) held.base = checkpoint;
    return log.checkpoint(name, checkpoint);
  }
  const restart = kind === 'restart' || !held;
  const records = sizes.map((size, index) => record((restart ? place : head.serial + 1) + index, size, branch));
  const base = records[whole] ?? (restart ? records[0] : undefined);
  const append = { expected: stale ? 'no' : head?.tag, records, restart, baseSerial: base?.serial };
  if (!stale) model.set(name, { records: restart ? records : [...held.records, ...records], base: base ?? held.base });
  return expect(await log.append(name, append)).toBe(!stale);
}

async function compare(log, name, held) {
  if (!held) return expect(await log.state(name)).toBeUndefined();
  const { records, base } = held;
  const { maxFrames, maxBytes } = log.retention;
  while (records[0].serial < base.serial && (records.length > maxFrames || bytesOf(records) > maxBytes))
    records.shift();
  const [first, { serial: last, tag }] = [records[0].serial, records.at(-1)];
  const [state, kept, whole, before] = await Promise.all([
    log.state(name),
    readAll(log, name, first),
    log.base(name),
    readAll(log, name, first - 1),
  ]);
  expect(state).toEqual({ first, last, tag, baseSerial: base.serial });
  return expect(plain([...kept, whole, ...before])).toEqual(plain([...records, base]));
}

/** Checks a log against the plainest reading of its interface. */
export function logModel(create, numRuns) {
  test('agrees with a model over random calls', async () => {
    const retentions = fc.record({ maxFrames: fc.nat(12), maxBytes: fc.nat(250) });
    const steps = fc.array(step, { minLength: 20, maxLength: 40 });
    const property = fc.asyncProperty(retentions, steps, async (retention, calls) => {
      const log = await create(retention);
      const model = new Map();
      try {
        for (const [index, call] of calls.entries()) {
          await apply(log, model, call, `${index}-`);
          await compare(log, call.name, model.get(call.name));
        }
        expect((await collect(log.list())).sort()).toEqual([...model.keys()].sort());
        expect(await log.count()).toBe(model.size);
      } finally {
        await log.close();
      }
    });
    await fc.assert(property, { seed: 2018, numRuns });
  });
}
