import { quote, SdspError } from '../../errors.ts';

export const NEWLINE = 10;
export const DOT = 46;

export function checkBytes(...inputs: unknown[]): void {
  if (!inputs.every(ArrayBuffer.isView)) throw new SdspError('invalid-argument', 'diffe needs bytes; use TextEncoder');
}

/** One command: the base's lines from `start` up to `end`, counted from 0, give way to `text`. */
export type OnEdit = (start: number, end: number, text: Uint8Array[]) => void;

/** Reads the commands that `diff -e` writes, and no others. They go from the last line to the first. */
export function readScript(script: Uint8Array, lineCount: number, onEdit: OnEdit): void {
  const lenient = new TextDecoder();
  let at = 0;
  let command = '';
  const fail = (problem: string): never => {
    throw new SdspError('invalid-delta', `diffe command ${quote(command)} ${problem}; use the exact output of diff -e`);
  };
  const skipLine = (): number => (at = script.indexOf(NEWLINE, at) + 1 || fail('is cut short'));
  const skip = (word: string): boolean => {
    const found = [...word].every((letter, i) => script[at + i] === letter.charCodeAt(0));
    if (found) at += word.length;
    return found;
  };

  while (at < script.length) {
    command = lenient.decode(script.subarray(at, skipLine() - 1));
    const [, first, last = first, verb] = /^(\d+)(?:,(\d+)(?!a))?([acd])$/.exec(command) ?? fail('is unknown');
    const start = +first - +(verb !== 'a');
    if (start < 0 || +last < +first || +last > lineCount) fail('is out of order or past the end of the base');
    const text: Uint8Array[] = [];
    for (let more = verb !== 'd'; more; ) {
      const from = at;
      while (script[at] !== DOT || script[at + 1] !== NEWLINE) skipLine();
      const end = at;
      at += 2;
      // A line that is only a dot is written as two, cut back to one by `s/.//`; a bare `a` then goes on.
      const escaped =
        script[end - 2] === DOT && script[end - 3] === DOT && script[end - 4] === NEWLINE && skip('s/.//\n');
      text.push(script.subarray(from, end - 3 * +escaped));
      if (escaped) text.push(script.subarray(end, end + 2));
      more = escaped && skip('a\n');
    }
    onEdit(start, +last, text);
    lineCount = start;
  }
}
