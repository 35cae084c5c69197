import { SdspError } from '../../errors.ts';

/** Copying a string or an ArrayBuffer into a typed array would silently give the wrong bytes. */
export function checkBytes(name: string, value: unknown): asserts value is Uint8Array {
  // `instanceof` would refuse arrays from another realm, such as a test runner's.
  if (!ArrayBuffer.isView(value) || (value as Uint8Array).BYTES_PER_ELEMENT !== 1) {
    throw new SdspError('invalid-argument', `The ${name} must be a Uint8Array; encode text with TextEncoder first`);
  }
}
