import fc from 'fast-check';
import { concat } from '../../../sdk/bytes.ts';
import { seeded } from '../../support/random.ts';

export const text = (string) => new TextEncoder().encode(string);
export const drain = async (stream) => new Uint8Array(await new Response(stream).arrayBuffer());
/** `toEqual` takes seconds on a megabyte. */
export const same = (a, b) => Buffer.compare(a, b) === 0;

export async function list(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

export function streamOf(bytes, pieceSize, onCancel?) {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      if (at >= bytes.length) return controller.close();
      controller.enqueue(bytes.subarray(at, at + pieceSize));
      at += pieceSize;
    },
    cancel: onCancel,
  });
}

/** A RandomAccess that fails on a read past its end. */
export function fileOf(bytes) {
  return {
    size: bytes.length,
    async read(into, at) {
      if (at < 0 || at + into.length > bytes.length) throw new Error(`Read past the end, at ${at}`);
      into.set(bytes.subarray(at, at + into.length));
    },
  };
}

export const splice = (bytes, at, removed, added = new Uint8Array()) =>
  concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);

export const repeat = (unit, length) => new Uint8Array(Buffer.alloc(length, unit));

/** Inserts, removes and repeats a few stretches. */
export function edited(bytes, random, count, longest) {
  let result = bytes;
  for (let i = 0; i < count; i++) {
    const from = random.int(result.length + 1);
    const added = random.chance(0.5) ? random.bytes(random.int(longest)) : result.subarray(from, from + longest);
    result = splice(result, random.int(result.length + 1), random.int(longest), added);
  }
  return result;
}

/** A base that is random, periodic or of two letters, and an edited copy of it. */
export function pairs(largest) {
  const size = fc.oneof(fc.nat(300), fc.nat(largest));
  return fc.tuple(fc.nat(), size, fc.nat(6)).map(([seed, length, edits]) => {
    const random = seeded(seed);
    const base = random.pick([
      () => random.bytes(length),
      () => repeat(random.bytes(1 + random.int(9)), length),
      () => random.bytes(length).map((byte) => byte & 1),
    ])();
    return { base, target: edited(base, random, edits, random.pick([4, 400])) };
  });
}

/** `bytes` cut short, or with a few bytes overwritten. */
export function damaged(bytes) {
  const position = fc.oneof(fc.nat(Math.min(60, bytes.length - 1)), fc.nat(bytes.length - 1));
  const overwritten = fc.array(fc.tuple(position, fc.nat(255)), { minLength: 1, maxLength: 3 }).map((changes) => {
    const copy = Uint8Array.from(bytes);
    for (const [at, value] of changes) copy[at] = value;
    return copy;
  });
  return fc.oneof(
    overwritten,
    position.map((at) => bytes.subarray(0, at)),
  );
}
