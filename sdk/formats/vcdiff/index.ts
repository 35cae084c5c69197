import type { ByteFormat } from '../format.ts';
import { apply } from './apply.ts';

export { apply };

function integer(value: number): number[] {
  const bytes = [value & 127];
  for (let rest = value >>> 7; rest; rest >>>= 7) bytes.unshift((rest & 127) | 128);
  return bytes;
}

/** Copies the common prefix and suffix, and adds what lies between. */
export function diff(base: Uint8Array, target: Uint8Array): Uint8Array {
  const most = Math.min(base.length, target.length);
  let head = 0;
  let tail = 0;
  while (head < most && base[head] === target[head]) head++;
  while (head + tail < most && base[base.length - 1 - tail] === target[target.length - 1 - tail]) tail++;
  const data = target.subarray(head, target.length - tail);
  const codes = [
    ...(head ? [19, ...integer(head)] : []),
    1,
    ...integer(data.length),
    ...(tail ? [19, ...integer(tail)] : []),
  ];
  const addresses = [...(head ? [0] : []), ...(tail ? integer(base.length - tail) : [])];
  const sizes = [...integer(target.length), 0, ...integer(data.length), codes.length, addresses.length];
  const body = sizes.length + data.length + codes.length + addresses.length;
  const start = [0xd6, 0xc3, 0xc4, 0, 0, 1, ...integer(base.length), 0, ...integer(body), ...sizes];
  const delta = new Uint8Array(start.length + body - sizes.length);
  delta.set(start);
  delta.set(data, start.length);
  delta.set([...codes, ...addresses], start.length + data.length);
  return delta;
}

export const vcdiff = { name: 'vcdiff', diff, apply, createDiffer: () => diff } satisfies ByteFormat;
