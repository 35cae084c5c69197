import { access, constants } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { CLIENT_STEPS } from '../../conformance/client/target.ts';
import { BINDINGS, loadCases } from '../../conformance/core/cases.ts';
import { messageOf } from '../../conformance/core/failure.ts';
import type { CaseResult, Report } from '../../conformance/core/report.ts';
import { type Job, jobsOf, matchesJob, parsePatterns } from '../../conformance/core/select.ts';
import { RELAY_STEPS } from '../../conformance/relay/target.ts';
import { htmlReport } from '../../conformance/reports/html.ts';
import { junitReport } from '../../conformance/reports/junit.ts';
import { textReport } from '../../conformance/reports/text.ts';
import { run } from '../../conformance/run.ts';
import type { TransportFactory } from '../../conformance/transport/target.ts';
import { toSdspError } from '../../sdk/errors.ts';
import { nameOf, onFile } from '../files/errors.ts';
import { writeOutput } from '../files/output.ts';
import { readText } from '../files/settings.ts';
import { usageError } from '../options.ts';
import { reportError } from '../terminal.ts';
import type { Flags } from './command.ts';

const REPORTS = {
  json: (report: Report) => `${JSON.stringify(report, null, 2)}\n`,
  junit: junitReport,
  html: htmlReport,
};
const CLEAR_LINE = '\r\x1b[K';

function shellWord(word: string): string {
  if (/^[\w@%+=:,./-]+$/.test(word)) return word;
  return process.platform === 'win32' ? `"${word.replaceAll('"', '""')}"` : `'${word.replaceAll("'", "'\\''")}'`;
}

function rerunLine(url: string | undefined, flags: Flags, { name, binding }: Job): string {
  const given = {
    module: flags.module,
    command: flags.command,
    binding: flags.module ? undefined : binding,
    capability: flags.capability?.join(','),
    timeout: flags.timeout && `${flags.timeout}ms`,
    case: name,
  };
  const words = Object.entries(given).flatMap(([flag, value]) => (value ? [`--${flag}`, value] : []));
  const tokens = url
    ? [flags.token && '--token "$SDSP_TOKEN"', flags.expiringToken && '--expiring-token "$SDSP_EXPIRING_TOKEN"']
    : [];
  return ['sdsp conformance', ...[url ?? [], ...words].flat().map(shellWord), ...tokens].filter(Boolean).join(' ');
}

async function importFactory(file: string): Promise<TransportFactory> {
  await onFile('read', file, () => access(file, constants.R_OK));
  const module = await import(pathToFileURL(resolve(file)).href).catch((error) => {
    throw usageError(`Cannot import ${nameOf(file)}: ${messageOf(error)}`);
  });
  if (typeof module.default === 'function') return module.default;
  throw usageError(`The default export of ${nameOf(file)} must be a function that returns a transport`);
}

function listCases(url: string | undefined, flags: Flags): string {
  const all = !url && !flags.module && !flags.command;
  const cases = [
    ...(flags.command ? [] : loadCases({ suite: 'relay', steps: RELAY_STEPS })),
    ...(flags.command || all ? loadCases({ suite: 'client', steps: CLIENT_STEPS }) : []),
  ];
  const jobs = jobsOf(cases, flags.binding ?? BINDINGS).filter(
    (job) => flags.case?.some((each) => matchesJob(each, job)) ?? true,
  );
  const listed = [...new Set(jobs.map(({ testCase }) => testCase))];
  return listed
    .map(({ id, rules, title }) => `${id}\t${rules.join(' ')}\t${title}\n`)
    .sort()
    .join('');
}

function progress(): (result: CaseResult, total: number) => void {
  let done = 0;
  return (_result, total) => {
    if (process.stderr.isTTY)
      process.stderr.write(++done < total ? `${CLEAR_LINE}${done} of ${total} cases` : CLEAR_LINE);
  };
}

async function runAndReport(url: string | undefined, flags: Flags): Promise<number> {
  const outputs = Object.entries(REPORTS).flatMap(([kind, render]) => {
    const path = flags[kind as keyof typeof REPORTS];
    return path ? [{ path, render }] : [];
  });
  if (new Set(outputs.map(({ path }) => path)).size < outputs.length)
    throw usageError('Give each report a file of its own');
  // Before the run, so that a mistyped path costs no time.
  for (const { path } of outputs) if (path !== '-') await onFile('write', path, () => access(dirname(path)));
  if ([url, flags.module, flags.command].filter(Boolean).length !== 1) {
    throw usageError("Give exactly one of a relay's URL, --module and --command");
  }
  const options = {
    url,
    transport: flags.module ? await importFactory(flags.module) : undefined,
    command: flags.command,
    bindings: flags.binding,
    capabilities: flags.capability,
    token: flags.token,
    expiringToken: flags.expiringToken,
    cases: flags.case,
    skip: flags.skip,
    knownFailures: flags.knownFailures ? parsePatterns(await readText(flags.knownFailures)) : [],
    timeoutMs: flags.timeout,
    concurrency: flags.concurrency,
    onResult: progress(),
  };
  const report = await run(options, { label: flags.module, rerun: (job) => rerunLine(url, flags, job) });
  const terminal = outputs.some(({ path }) => path === '-') ? process.stderr : process.stdout;
  terminal.write(textReport(report, terminal.isTTY && terminal.hasColors()));
  for (const { path, render } of outputs) await writeOutput(path, [Buffer.from(render(report))]);
  if (report.counts.skipped === report.results.length) return 2;
  return report.ok ? 0 : 1;
}

/** Resolves to the exit code. */
export async function runCommand(url: string | undefined, flags: Flags): Promise<number> {
  try {
    if (!flags.list) return await runAndReport(url, flags);
    process.stdout.write(listCases(url, flags));
    return 0;
  } catch (error) {
    reportError(toSdspError(error, 'internal', 'Unexpected failure'));
    return 2;
  }
}
