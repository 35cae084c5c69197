// Assembles the VCDIFF encoder's simd.wat into simd-module.ts. With --check, only tells whether they agree.
import { readFileSync, writeFileSync } from 'node:fs';
import loadWabt from 'wabt';

const folder = new URL('../sdk/formats/vcdiff/encoder/', import.meta.url);
const output = new URL('simd-module.ts', folder);

const parsed = (await loadWabt()).parseWat('simd.wat', readFileSync(new URL('simd.wat', folder), 'utf8'));
parsed.validate();
const hex = Buffer.from(parsed.toBinary({}).buffer).toString('hex');
const text = `// Made from simd.wat by scripts/build-wasm.mjs. Do not edit.
export const SIMD_MODULE_HEX: string =
  '${hex}';
`;

if (!process.argv.includes('--check')) writeFileSync(output, text);
else if (readFileSync(output, 'utf8').replaceAll('\r\n', '\n') !== text) {
  console.error('simd-module.ts does not match simd.wat; run node scripts/build-wasm.mjs');
  process.exitCode = 1;
}
