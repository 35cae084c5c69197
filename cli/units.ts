import { InvalidArgumentError } from 'commander';

/** How one kind of quantity is read from a flag and shown to people. */
export interface Unit {
  /** Its placeholder in the help. */
  name: string;
  parse(text: string): number;
  show(value: number): string;
}

type Scales = Record<string, number>;

const BINARY: Scales = { B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40 };
const OTHER_SIZES: Scales = { '': 1, kB: 1e3, MB: 1e6, GB: 1e9, TB: 1e12, K: 2 ** 10, M: 2 ** 20, G: 2 ** 30 };
const TIMES: Scales = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function parse(text: string, scales: Scales, expected: string): number {
  if (text === '0') return 0;
  const [, digits, suffix] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const scale = Object.entries(scales).find(([name]) => name.toLowerCase() === suffix)?.[1] ?? Number.NaN;
  const exact = Number(digits) * scale;
  const value = scale === 1 ? exact : Math.round(exact);
  if (!Number.isSafeInteger(value)) throw new InvalidArgumentError(`Give ${expected}`);
  return value;
}

function show(value: number, scales: Scales, gap: string): string {
  const all = Object.entries(scales);
  const [suffix, scale] = all.findLast(([, each]) => each <= value) ?? all[0];
  return `${Number((value / scale).toFixed(1))}${gap}${suffix}`;
}

export const size: Unit = {
  name: 'size',
  parse: (text) => parse(text, { ...BINARY, ...OTHER_SIZES }, 'a size such as 4096, 256KiB or 64MiB'),
  show: (value) => show(value, BINARY, ' '),
};

export const duration: Unit = {
  name: 'duration',
  parse: (text) => parse(text, TIMES, 'a duration with its unit, such as 500ms, 30s, 5m, 1h or 7d'),
  show: (value) => show(value, TIMES, ''),
};

export const count: Unit = {
  name: 'number',
  parse: (text) => parse(text, { '': 1 }, 'a whole number'),
  show: String,
};
