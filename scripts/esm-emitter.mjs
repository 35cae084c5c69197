// Writes eventemitter3 as a real ES module, for `#emitter` outside Node. The package wraps CommonJS, which a page
// cannot load without a bundler, and for which a bundler adds a quarter of a kilobyte of glue.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';

const read = (file) => readFileSync(new URL(`../node_modules/eventemitter3/${file}`, import.meta.url), 'utf8');

function replaceOnce(text, pattern, replacement) {
  if (!pattern.test(text)) throw new Error(`eventemitter3 no longer has ${pattern}; update scripts/esm-emitter.mjs`);
  return text.replace(pattern, replacement);
}

let source = replaceOnce(read('index.js'), /if \('undefined' !== typeof module\).*/s, 'export { EventEmitter };\n');
// Its tests for engines older than ES modules become constants, and so leave a bundle.
source = replaceOnce(source, /\s*, prefix = '~';/, ';');
source = replaceOnce(source, /if \(Object\.create\) \{.*?\n\}/s, 'Events.prototype = Object.create(null);');
source = replaceOnce(source, /if \(Object\.getOwnPropertySymbols\)/, 'if (true)');
source = replaceOnce(source, /'use strict';/, 'const prefix = false;');

const folder = new URL('../dist/vendor/', import.meta.url);
mkdirSync(folder, { recursive: true });
const licence = `/* eventemitter3\n\n${read('LICENSE')}*/\n`;
writeFileSync(new URL('eventemitter3.js', folder), licence + source);
