// Writes eventemitter3 as a real ES module, for `#emitter` outside Node. The package wraps CommonJS, which a page
// cannot load without a bundler, and for which a bundler adds a quarter of a kilobyte of glue.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';

const read = (file) => readFileSync(new URL(`../node_modules/eventemitter3/${file}`, import.meta.url), 'utf8');
const source = read('index.js');
const end = source.indexOf("if ('undefined' !== typeof module)");
if (end < 0) throw new Error('eventemitter3 no longer ends as expected; update scripts/esm-emitter.mjs');

const folder = new URL('../dist/vendor/', import.meta.url);
mkdirSync(folder, { recursive: true });
const licence = `/* eventemitter3\n\n${read('LICENSE')}*/\n`;
writeFileSync(new URL('eventemitter3.js', folder), `${licence}${source.slice(0, end)}export { EventEmitter };\n`);
