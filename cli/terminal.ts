import type { SdspError } from '../sdk/errors.ts';

/** Control characters, line separators, and the marks that reorder text on a screen. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Text that stays on one line and cannot steer a terminal. The escapes are JSON's, so compact JSON stays valid. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** One line on stderr. */
export function note(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

export function reportError({ code, message }: SdspError): void {
  note(`sdsp: ${message} [${code}]`);
}
