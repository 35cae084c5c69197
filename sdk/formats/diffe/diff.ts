import { concat, encodeUtf8 } from '../../bytes.ts';
import { SdspError } from '../../errors.ts';
import { NEWLINE } from './script.ts';

export function diff(base: Uint8Array, target: Uint8Array): Uint8Array {
  if (target.length && target.at(-1) !== NEWLINE) {
    throw new SdspError(
      'inexpressible-change',
      'diffe cannot write a text with no final newline; add one or use vcdiff',
    );
  }
  const lines = base.filter((byte, i) => byte === NEWLINE || i === base.length - 1).length;
  return concat([encodeUtf8(lines ? `1,${lines}c\n` : '0a\n'), target, encodeUtf8('.\n')]);
}
