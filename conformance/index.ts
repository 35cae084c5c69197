export type { CaseResult, Report } from './core/report.ts';
export { type ConformanceOptions, runConformance, type TransportTest, transportTests } from './run.ts';
export type { TransportFactory } from './transport/target.ts';
