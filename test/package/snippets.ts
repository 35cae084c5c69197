import { readdirSync, readFileSync } from 'node:fs';

export const PAGES = [
  'README.md',
  ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

/** The code blocks of a page. `prints` is what its `// →` comments say that it prints. */
export function snippetsOf(page) {
  return [...readFileSync(page, 'utf8').matchAll(/^```(ts|tsx|js)\r?\n(.*?)^```/gms)].map(([, language, code], at) => ({
    file: `${page.replace(/\W/g, '-')}-${at + 1}.${language === 'js' ? 'mjs' : language}`,
    code,
    prints: [...code.matchAll(/\/\/ → (.*)/g)].map(([, line]) => `${line}\n`).join(''),
  }));
}

/** The links within the project, each as its text, its path and its anchor. */
export function linksOf(page) {
  return [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)];
}
