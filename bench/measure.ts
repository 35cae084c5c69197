export function geomean(numbers: readonly number[]): number {
  return Math.exp(numbers.reduce((sum, number) => sum + Math.log(number), 0) / numbers.length);
}

export function percentile(numbers: readonly number[], share: number): number {
  return [...numbers].sort((a, b) => a - b)[Math.min(Math.floor(numbers.length * share), numbers.length - 1)];
}

const ROUNDS = 7;
const ROUND_MS = 60;

/** The best milliseconds for one pass of each contender. They take turns, so that a busy moment costs them alike. */
export async function race<Name extends string>(passes: Record<Name, () => unknown>): Promise<Record<Name, number>> {
  const names = Object.keys(passes) as Name[];
  const best = Object.fromEntries(names.map((name) => [name, Infinity])) as Record<Name, number>;
  for (let round = 0; round < ROUNDS; round++) {
    for (const name of names) {
      const start = performance.now();
      let count = 0;
      do {
        await passes[name]();
        count++;
      } while (performance.now() - start < ROUND_MS);
      best[name] = Math.min(best[name], (performance.now() - start) / count);
    }
  }
  return best;
}

/** What `step` makes of each version and the one before it. */
export function overPairs<Version, Result>(
  versions: readonly Version[],
  step: (base: Version, target: Version, at: number) => Result,
): Result[] {
  return versions.slice(1).map((target, at) => step(versions[at], target, at));
}

export function meanLength(items: readonly { length: number }[]): number {
  return items.reduce((sum, { length }) => sum + length, 0) / items.length;
}

export function verify(holds: boolean, what: string): void {
  if (!holds) throw new Error(`Wrong result: ${what}`);
}

export function verifyTargets(results: readonly Uint8Array[], versions: readonly Uint8Array[], what: string): void {
  verify(
    results.every((result, at) => Buffer.compare(result, versions[at + 1]) === 0),
    what,
  );
}
