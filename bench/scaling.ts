import { spawnChild } from './child.ts';
import type { Cell, Report } from './report.ts';
import type { FormatName, ScalingApi, Shape } from './scaling-child.ts';

const SHAPES: Shape[] = ['random', 'constant', 'periodic', 'unrelated'];
/** The smaller size. For json-patch and diffe that is 20,000 items or lines. */
const SIZES: [FormatName, number][] = [
  ['plain copies', 4_000_000],
  ['vcdiff', 4_000_000],
  ['json-patch', 400_000],
  ['diffe', 400_000],
];

/** glibc reuses blocks of up to 32 MiB and maps larger ones anew, which alone can make a copy 26 times as slow per byte. */
const FRESH_MEMORY = { MALLOC_MMAP_THRESHOLD_: '131072' };

async function measure(name: FormatName, shape: Shape, size: number): Promise<ReturnType<ScalingApi['measure']>> {
  const child = spawnChild<ScalingApi>(new URL('./scaling-child.js', import.meta.url), FRESH_MEMORY);
  return child.measure(name, shape, size).finally(child.stop);
}

export async function benchScaling(_feeds: unknown, report: Report): Promise<void> {
  const rows: Cell[][] = [];
  for (const [name, size] of SIZES) {
    for (const shape of name === 'plain copies' ? SHAPES.slice(0, 1) : SHAPES) {
      const small = await measure(name, shape, size);
      const large = await measure(name, shape, size * 10);
      rows.push([
        `${name}, ${shape}`,
        small.ms,
        large.ms,
        large.ms / small.ms,
        small.megabytes,
        large.megabytes,
        large.megabytes / small.megabytes,
      ]);
    }
  }
  const title = 'Diff and apply at ten times the size: 4 and 40 MB, or 20,000 and 200,000 items or lines';
  report.table(title, ['', 'ms', 'ms at 10×', 'ratio', 'peak MiB', 'peak MiB at 10×', 'ratio'], rows);
}
