import { quote, SdspError } from '../../errors.ts';

export const NEWLINE = 10;

/** One command: the base's lines from `start` up to `end`, counted from 0, give way to `text`. */
export type OnEdit = (start: number, end: number, text: Uint8Array[]) => void;

/** Reads the commands that `diff -e` writes, and no others. They go from the last line to the first. */
export function readScript(bytes: Uint8Array, lineCount: number, onEdit: OnEdit): void {
  // One character for each byte, whatever the text's encoding, so an index into one is an index into the other.
  const script = new TextDecoder('latin1').decode(bytes);
  for (let at = 0; at < script.length; ) {
    const command = script.slice(at, script.indexOf('\n', at) + 1 || script.length);
    const fail = (problem: string): never => {
      throw new SdspError('invalid-delta', `diffe command ${quote(command)} ${problem}; use the output of diff -e`);
    };
    const [, first, last = first, verb] = /^(\d+)(?:,(\d+)(?!a))?([acd])\n/.exec(command) ?? fail('is unknown');
    const start = +first - +(verb !== 'a');
    if (start < 0 || +last < +first || +last > lineCount) fail('is out of order or range');
    at += command.length;

    const text: Uint8Array[] = [];
    for (let more = verb !== 'd'; more; ) {
      const end = script.indexOf('\n.\n', at - 1) + 1 || fail('is cut short');
      // A line that is only a dot is written as two, and `s/.//` takes one away. A bare `a` then goes on.
      const escaped = script.startsWith('\n..\n.\ns/.//\n', end - 4);
      text.push(bytes.subarray(at, escaped ? end - 3 : end));
      if (escaped) text.push(bytes.subarray(end, end + 2));
      more = escaped && script.startsWith('a\n', end + 8);
      at = end + (more ? 10 : escaped ? 8 : 2);
    }
    onEdit(start, +last, text);
    lineCount = start;
  }
}
