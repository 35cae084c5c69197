export interface Target {
  measure: string;
  ratio: number;
  /** The ratio must be at most `limit`, or at least. */
  bound: 'most' | 'least';
  limit: number;
}

export type Figures = Record<string, number>;
export type Cell = string | number;

export function isMet({ ratio, bound, limit }: Target): boolean {
  return bound === 'most' ? ratio <= limit : ratio >= limit;
}

export function figure(cell: Cell): string {
  if (typeof cell === 'string') return cell.replace(/\p{Cc}/gu, ' ').replaceAll('|', '\\|');
  return cell.toLocaleString(
    'en-US',
    Math.abs(cell) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

/** Prints results as Markdown, and keeps the targets for the summary. */
export class Report {
  readonly targets: Target[] = [];

  table(title: string, head: readonly string[], rows: readonly (readonly Cell[])[]): void {
    const line = (cells: readonly Cell[]): string => `| ${cells.map(figure).join(' | ')} |`;
    console.log(
      [`\n### ${title}\n`, line(head), `|---|${'--:|'.repeat(head.length - 1)}`, ...rows.map(line)].join('\n'),
    );
  }

  /** Prints a row for each figure and a column for each feed. Returns how to compare two rows, feed by feed. */
  byFeed(
    title: string,
    feeds: readonly { name: string }[],
    columns: readonly Figures[],
  ): (ours: string, theirs: string) => number[] {
    const labels = [...new Set(columns.flatMap(Object.keys))];
    this.table(
      title,
      ['', ...feeds.map(({ name }) => name)],
      labels.map((label) => [label, ...columns.map((column) => column[label] ?? '')]),
    );
    return (ours, theirs) => columns.map((column) => column[ours] / column[theirs]);
  }

  target(measure: string, ratio: number, bound: Target['bound'], limit: number): void {
    this.targets.push({ measure, ratio, bound, limit });
  }

  skipped(what: string): void {
    console.log(`\nNot measured: ${what}`);
  }

  summary(): void {
    const row = (target: Target): Cell[] => [
      target.measure,
      `${figure(target.ratio)}×`,
      `at ${target.bound} ${target.limit}×`,
      isMet(target) ? 'yes' : 'no',
    ];
    if (this.targets.length) this.table('Targets', ['measure', 'result', 'target', 'met'], this.targets.map(row));
  }
}
