import { show } from '../core/failure.ts';
import { sharedEnds } from './vcdiff-write.ts';

/** Latin-1 keeps every byte as it is. */
function linesOf(bytes: Buffer): string[] {
  return bytes.toString('latin1').match(/[^\n]*\n|[^\n]+/g) ?? [];
}

/** One command, for texts whose changed lines end with LF and are not a lone dot. */
export function diffDiffe(base: Buffer, target: Buffer): Buffer {
  const [before, after] = [base, target].map(linesOf);
  const [start, end] = sharedEnds(before, after);
  const text = after.slice(start, after.length - end).join('');
  const last = before.length - end;
  if (!text) return Buffer.from(last > start ? `${start + 1},${last}d\n` : '');
  return Buffer.from(`${last > start ? `${start + 1},${last}c` : `${start}a`}\n${text}.\n`, 'latin1');
}

export function applyDiffe(base: Buffer, script: Buffer): Buffer {
  let lines = linesOf(base);
  const commands = linesOf(script).reverse();
  let afterText = 0;
  for (let command = commands.pop(); command; command = commands.pop()) {
    if (command === 's/.//\n' && afterText) {
      lines[afterText - 1] = lines[afterText - 1].slice(1);
      continue;
    }
    const [, first, last = first, letter] =
      /^(\d+)(?:,(\d+))?([acd])\n?$/.exec(command === 'a\n' ? `${afterText}a` : command) ?? [];
    const start = letter === 'a' ? +first : +first - 1;
    if (!(start >= 0 && start <= +last && +last <= lines.length)) throw new Error(`the command ${show(command)}`);
    const text: string[] = [];
    for (let line = letter === 'd' ? '.' : commands.pop(); line !== '.\n' && line !== '.'; line = commands.pop()) {
      if (line === undefined) throw new Error('text that is not ended');
      text.push(line);
    }
    lines = lines.slice(0, start).concat(text, lines.slice(+last));
    afterText = start + text.length;
  }
  return Buffer.from(lines.join(''), 'latin1');
}
