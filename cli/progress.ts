import { size } from './units.ts';

const FIRST_MS = 500;
const EVERY_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

export type Report = (label: string, done: number, total?: number) => void;

/** Runs `work` with a line on stderr that shows how far it is, if stderr is a terminal and the work takes long. */
export async function withProgress<T>(work: (report: Report) => Promise<T>): Promise<T> {
  let due = process.stderr.isTTY && process.env.TERM !== 'dumb' ? performance.now() + FIRST_MS : Infinity;
  let shown = false;
  try {
    return await work((label, done, total) => {
      if (performance.now() < due) return;
      due = performance.now() + EVERY_MS;
      shown = true;
      const rest = total ? ` of ${size.show(total)} (${Math.floor((100 * done) / total)}%)` : '';
      process.stderr.write(`${CLEAR_LINE}${label}: ${size.show(done)}${rest}`);
    });
  } finally {
    if (shown) process.stderr.write(CLEAR_LINE);
  }
}
