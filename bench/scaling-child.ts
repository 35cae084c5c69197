// Measures one diff in a process of its own, whose peak memory is then that diff's.
import { existsSync, readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { diffe } from '../sdk/formats/diffe/index.ts';
import { jsonPatch } from '../sdk/formats/json-patch/index.ts';
import { vcdiff } from '../sdk/formats/vcdiff/index.ts';
import { answer } from './child.ts';
import { noise } from './generate.ts';
import { verify } from './measure.ts';

export type Shape = 'random' | 'constant' | 'periodic' | 'unrelated';
export type FormatName = 'plain copies' | 'vcdiff' | 'json-patch' | 'diffe';

/** The target has an edit, an insertion and a deletion in every 50 kB, or nothing in common with the base. */
function pairOf(shape: Shape, size: number): Uint8Array[] {
  if (shape === 'unrelated') return [noise(size, 1), noise(size, 2)];
  const base =
    shape === 'random' ? noise(size, 1) : new Uint8Array(Buffer.alloc(size, noise(shape === 'constant' ? 1 : 1000, 1)));
  const target = base.slice();
  for (let at = 0; at + 50_000 <= size; at += 50_000) {
    target.copyWithin(at + 20_040, at + 20_000, at + 40_000);
    target.set(noise(40, at % 251), at + 20_000);
    target[at + 100]++;
  }
  return [base, target];
}

/** Each 20 bytes become an item or a line. */
function piecesOf(bytes: Uint8Array): string[] {
  return Buffer.from(bytes).toString('hex').match(/.{40}/g) ?? [];
}

/** Linear by construction, so its ratio is what caches and fresh memory alone do on this machine. */
const copying = {
  diff: (_base: Uint8Array, target: Uint8Array) => target.slice(),
  apply: (_base: Uint8Array, delta: Uint8Array) => delta.slice(),
};

const SUBJECTS = {
  'plain copies': { format: copying, of: (bytes: Uint8Array): unknown => bytes },
  vcdiff: { format: vcdiff, of: (bytes: Uint8Array): unknown => bytes },
  'json-patch': { format: jsonPatch, of: (bytes: Uint8Array): unknown => piecesOf(bytes).map((key) => ({ key })) },
  diffe: {
    format: diffe,
    of: (bytes: Uint8Array): unknown => new TextEncoder().encode(`${piecesOf(bytes).join('\n')}\n`),
  },
};

/** On Linux, maxRSS starts at what the parent had when it forked, and only /proc has the process's own peak. */
function peakKib(): number {
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'latin1') : '';
  return Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS);
}

const api = {
  /** The best time to diff and apply, and the peak memory with the inputs in it. */
  measure(name: FormatName, shape: Shape, size: number): { ms: number; megabytes: number } {
    const { format, of } = SUBJECTS[name];
    const idle = peakKib();
    const [base, target] = pairOf(shape, size).map(of) as never[];
    const times: number[] = [];
    let peak = 0;
    for (let round = 0; round < 4; round++) {
      globalThis.gc?.();
      const start = performance.now();
      const result = format.apply(base, format.diff(base, target) as never);
      times.push(performance.now() - start);
      peak ||= peakKib();
      verify(isDeepStrictEqual(result, target), `${name} on ${shape} input`);
    }
    return { ms: Math.min(...times), megabytes: (peak - idle) / 1024 };
  },
};

export type ScalingApi = typeof api;
answer(api);
