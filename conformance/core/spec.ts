import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

export interface Rule {
  id: string;
  text: string;
  /** The page that states it, such as `spec/protocol.md`. */
  page: string;
}

// The source and the compiled code lie at different depths below the package.
const SPEC = join(dirname(createRequire(import.meta.url).resolve('sdsp/package.json')), 'spec');

export function readSpecJson<T>(path: string): T {
  return JSON.parse(readFileSync(join(SPEC, path), 'utf8'));
}

/** Every absolute requirement, by its id. */
export const RULES: ReadonlyMap<string, Rule> = new Map(
  readdirSync(SPEC)
    .filter((file) => file.endsWith('.md'))
    .flatMap((file) =>
      [...readFileSync(join(SPEC, file), 'utf8').matchAll(/^- \[([A-Z]+-\d+)\] (.+)/gm)].map(
        ([, id, text]) =>
          [id, { id, text: text.replace(/\[([^\]]+)\]\([^)]+\)/g, '$1'), page: `spec/${file}` }] as const,
      ),
    ),
);
