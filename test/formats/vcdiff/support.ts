import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { seeded } from '../../support/random.ts';

export const text = (string) => new TextEncoder().encode(string);
export const coded = (code, message = '') =>
  expect.objectContaining({ name: 'SdspError', code, message: expect.stringContaining(message) });

/** toEqual takes seconds on a megabyte. */
export function expectSame(actual, expected) {
  expect(actual.length).toBe(expected.length);
  expect(Buffer.compare(actual, expected)).toBe(0);
}

export function xdelta3(folder, flags, base, input) {
  writeFileSync(join(folder, 'base'), base);
  writeFileSync(join(folder, 'input'), input);
  const options = { cwd: folder, maxBuffer: 2 ** 28 };
  return execFileSync('xdelta3', [...flags.split(' '), '-c', '-s', 'base', 'input'], options);
}

export function integer(value) {
  const bytes = [value % 128];
  for (let rest = Math.floor(value / 128); rest > 0; rest = Math.floor(rest / 128)) bytes.unshift((rest % 128) + 128);
  return bytes;
}

export const HEADER = [0xd6, 0xc3, 0xc4, 0, 0];

/** A window written without the encoder. `source` and `earlier` are a segment's [size, start]. */
export function window({ source, earlier, size, data = [], codes = [], addresses = [] }) {
  const sections = [[...data], codes, addresses];
  const body = [...integer(size), 0, ...sections.flatMap(({ length }) => integer(length)), ...sections.flat()];
  const segment = (source ?? earlier ?? []).flatMap(integer);
  return [source ? 1 : earlier ? 2 : 0, ...segment, ...integer(body.length), ...body];
}

export const deltaOf = (...windows) => Uint8Array.from([...HEADER, ...windows.flatMap(window)]);

export function streamOf(bytes, chunkSize = bytes.length) {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      if (at >= bytes.length) return controller.close();
      controller.enqueue(bytes.subarray(at, at + chunkSize));
      at += chunkSize;
    },
  });
}

export async function through(transform, bytes, chunkSize = bytes.length) {
  const chunks = [];
  for await (const chunk of streamOf(bytes, chunkSize).pipeThrough(transform)) chunks.push(chunk);
  return concat(chunks);
}

/** A base, and a target made of parts of it, runs, repeats and new bytes. Small alphabets make chance matches. */
export function relatedPair(seed, size) {
  const random = seeded(seed);
  const alphabet = random.pick([[0], [0, 128], [0, 255, 127], [...text('abcdefg')], undefined]);
  const fresh = (length) => random.bytes(length).map((byte) => alphabet?.[byte % alphabet.length] ?? byte);
  const base = fresh(size);
  const parts = [];
  let at = 0;
  for (let left = random.int(24); left > 0; left--) {
    const length = random.int(random.pick([4, 40, size / 3 + 1]));
    const kind = random.int(8);
    if (kind === 0) parts.push(new Uint8Array(length).fill(random.int(256)));
    else if (kind === 1 && parts.length > 0) parts.push(random.pick(parts));
    else if (kind <= 3) parts.push(fresh(length));
    else parts.push(base.subarray(at, at + length));
    at = kind === 4 ? random.int(size) : at + length;
  }
  return { base, target: concat(parts) };
}

export const pairs = (most) =>
  fc.tuple(fc.nat(), fc.nat(most)).map(([seed, size]) => ({ seed, ...relatedPair(seed, size) }));

export const diffOptions = fc.record(
  {
    checksum: fc.boolean(),
    interleaved: fc.boolean(),
    targetMatching: fc.boolean(),
    windowBytes: fc.integer({ min: 16, max: 3000 }),
  },
  { requiredKeys: [] },
);

export function records(random, count) {
  return Array.from({ length: count }, () => ({
    id: random.int(1e9),
    state: random.pick(['open', 'closed', 'waiting']),
    price: random.int(1e5) / 100,
    note: 'the same in every record, and fairly long',
  }));
}
