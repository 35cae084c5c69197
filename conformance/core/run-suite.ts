import { BINDINGS, loadCases } from './cases.ts';
import { CannotRun, show } from './failure.ts';
import { type CaseResult, inert, type Report } from './report.ts';
import { type CaseOptions, resultOf, runCase } from './run-case.ts';
import type { Scene, Target } from './scene.ts';
import { applyKnownFailures, type Job, jobsOf, matchesJob } from './select.ts';

export interface SuiteOptions extends CaseOptions {
  label: string;
  cases: readonly string[];
  skip: readonly string[];
  knownFailures: readonly string[];
  concurrency: number;
  onResult?(result: CaseResult, total: number): void;
}

function idlePatterns(jobs: Job[], patterns: readonly string[]): string[] {
  return patterns.filter((pattern) => !jobs.some((job) => matchesJob(pattern, job)));
}

/** A pattern that picks nothing is a mistake. */
function checkPatterns(jobs: Job[], patterns: readonly string[]): void {
  const [idle] = idlePatterns(jobs, patterns);
  if (idle !== undefined)
    throw new CannotRun(`No case matches ${show(idle)} on the bindings tested; --list shows the cases`);
}

/** The jobs that any of the patterns picks, or all if there is none. */
export function pick(jobs: Job[], patterns: readonly string[]): Job[] {
  checkPatterns(jobs, patterns);
  return jobs.filter((job) => !patterns.length || patterns.some((pattern) => matchesJob(pattern, job)));
}

export async function runSuite<S extends Scene>(target: Target<S>, options: SuiteOptions): Promise<Report> {
  const started = new Date();
  const cases = loadCases(target);
  const jobs = pick(jobsOf(cases, target.bindings.keys()), options.cases);
  const everyJob = jobsOf(cases, BINDINGS);
  checkPatterns(everyJob, options.skip);
  const results = new Map<Job, CaseResult>();
  const run = async (job: Job): Promise<void> => {
    const leftOut = options.skip.some((pattern) => matchesJob(pattern, job));
    const result = leftOut ? resultOf(job, { reason: 'left out by request' }) : await runCase(target, job, options);
    const judged = applyKnownFailures(result, options.knownFailures);
    results.set(job, judged);
    options.onResult?.(judged, jobs.length);
  };
  const queue = jobs.filter((job) => !job.testCase.slow);
  const work = async (): Promise<void> => {
    try {
      for (let job = queue.shift(); job; job = queue.shift()) await run(job);
    } finally {
      queue.length = 0;
    }
  };
  const waiters = jobs.filter((job) => job.testCase.slow).map(run);
  // All are awaited, so that nothing is left running when one cannot run.
  const outcomes = await Promise.allSettled([...waiters, ...Array.from({ length: options.concurrency }, work)]);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;

  const counts = { passed: 0, failed: 0, skipped: 0, known: 0, stale: 0 };
  for (const { status } of results.values()) counts[status]++;
  const unmatched = idlePatterns(everyJob, options.knownFailures).map(inert);
  return {
    ok: counts.skipped < jobs.length && counts.failed + counts.stale + unmatched.length === 0,
    target: inert(options.label),
    startedAt: started.toISOString(),
    durationMs: Date.now() - started.getTime(),
    counts,
    results: jobs.flatMap((job) => results.get(job) ?? []),
    unmatched,
  };
}
