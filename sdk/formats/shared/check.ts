import { isBytes } from '../../bytes.ts';
import { SdspError } from '../../errors.ts';

/** Reading a string or an ArrayBuffer as a typed array would silently give the wrong bytes. */
export function checkBytes(name: string, value: unknown): asserts value is Uint8Array {
  if (isBytes(value)) return;
  const cure = typeof value === 'string' ? '; encode text with TextEncoder first' : '';
  throw new SdspError('invalid-argument', `The ${name} must be a Uint8Array${cure}`);
}
