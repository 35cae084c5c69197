import { SdspError } from '../../errors.ts';
import type { Gap } from '../align/pairing.ts';
import { findHunks } from './hunks.ts';
import { countNewlines, Lines, measureSharedEnds } from './lines.ts';
import { NEWLINE } from './script.ts';

const DOT = 46;

export function diffLines(base: Uint8Array, target: Uint8Array): Uint8Array<ArrayBuffer> {
  const [head, tail] = measureSharedEnds(base, target);
  if (base.length === target.length && head + tail === base.length) return new Uint8Array(0);
  if (target.length > 0 && target.at(-1) !== NEWLINE) {
    throw new SdspError(
      'inexpressible-change',
      'diffe cannot express a text with no final newline; end the text with one, or use vcdiff',
    );
  }
  const firstLine = countNewlines(base.subarray(0, head));
  const baseLines = new Lines(base.subarray(head, base.length - tail));
  const targetLines = new Lines(target.subarray(head, target.length - tail));
  const script = new ScriptWriter();
  // Last hunk first, so that no command shifts the line numbers of those that follow it.
  for (const hunk of findHunks(baseLines, targetLines, firstLine).reverse()) {
    writeHunk(script, hunk, targetLines, firstLine);
  }
  return script.finish();
}

function writeHunk(script: ScriptWriter, hunk: Gap, { bytes, starts }: Lines, firstLine: number): void {
  const first = firstLine + hunk.baseStart + 1;
  const last = firstLine + hunk.baseEnd;
  const adds = hunk.targetEnd > hunk.targetStart;
  if (last < first && !adds) return;
  script.command(`${first < last ? `${first},` : ''}${last}${last < first ? 'a' : adds ? 'c' : 'd'}\n`);
  if (!adds) return;

  let from = starts[hunk.targetStart];
  for (let line = hunk.targetStart; line < hunk.targetEnd; line++) {
    if (bytes[starts[line]] !== DOT || bytes[starts[line] + 1] !== NEWLINE) continue;
    // A lone dot would end the input. As GNU diff does: write two, drop one, and go on appending.
    script.text(bytes.subarray(from, starts[line]));
    script.command('..\n.\ns/.//\n');
    if (line + 1 === hunk.targetEnd) return;
    script.command('a\n');
    from = starts[line + 1];
  }
  script.text(bytes.subarray(from, starts[hunk.targetEnd]));
  script.command('.\n');
}

class ScriptWriter {
  #bytes = new Uint8Array(256);
  #length = 0;

  command(ascii: string): void {
    this.#reserve(ascii.length);
    for (let i = 0; i < ascii.length; i++) this.#bytes[this.#length++] = ascii.charCodeAt(i);
  }

  text(lines: Uint8Array): void {
    this.#reserve(lines.length);
    this.#bytes.set(lines, this.#length);
    this.#length += lines.length;
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.#bytes.slice(0, this.#length);
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    const larger = new Uint8Array(2 * this.#length + count + 256);
    larger.set(this.#bytes);
    this.#bytes = larger;
  }
}
