import { SdspError } from '../errors.ts';
import type { Json } from '../formats/format.ts';
import { parseJson } from './parse.ts';

/** Like parseJson, but refuses a number that a double would change, such as 9007199254740993 or 1e999. */
export function parseJsonExact(text: string, maxDepth: number): Json {
  const value = parseJson(text, maxDepth);
  for (const match of inexactNumbers(text)) throw changedNumber(text, match.index, match[0]);
  return value;
}

/** The numbers that a double would change, in a text that is valid JSON. */
export function* inexactNumbers(text: string): Iterable<RegExpExecArray> {
  const token = /"|-?\d[\d.eE+-]*/g;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    if (match[0] === '"') token.lastIndex = endOfString(text, match.index);
    else if (!survives(match[0])) yield match;
  }
}

/** A pattern for a whole string would overflow the stack on a long one that is full of escapes. */
function endOfString(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); ; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
}

function significantDigits(literal: string): string {
  const digits = literal.replace(/[eE].*|[-.]/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end).replace(/^0+/, '');
}

function survives(literal: string): boolean {
  // A double holds any 15 digits.
  if (literal.length <= 15 && !/[eE]/.test(literal)) return true;
  const number = Number(literal);
  const digits = significantDigits(literal);
  if (!Number.isFinite(number)) return false;
  if (digits === significantDigits(String(number))) return true;
  // An integer is likely an id: 2^60 is a double, yet is written back as 1152921504606847000.
  if (!/[.eE]/.test(literal) || digits.length > 100) return false;
  // What remains may be a double printed with more digits than it needs.
  return digits === significantDigits(number.toPrecision(digits.length)) || isRoundedHalfToEven(number, digits);
}

/** C's printf rounds an exact half to even, where toPrecision rounds it up. */
function isRoundedHalfToEven(number: number, digits: string): boolean {
  return significantDigits(number.toPrecision(100)) === `${digits}5`;
}

function changedNumber(text: string, index: number, literal: string): SdspError {
  let line = 1;
  let lineStart = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < index; at = text.indexOf('\n', at + 1)) {
    line++;
    lineStart = at + 1;
  }
  const shown = literal.length > 60 ? `${literal.slice(0, 60)}…` : literal;
  return new SdspError(
    'invalid-value',
    `The number ${shown} at line ${line}, column ${index - lineStart + 1} would become ` +
      `${JSON.stringify(Number(literal))}; use a byte format such as vcdiff, which keeps the digits, or quote the number`,
  );
}
