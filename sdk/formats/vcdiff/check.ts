import { SdspError } from '../../errors.ts';

/** Reading a string or an ArrayBuffer as a typed array would silently give the wrong bytes. */
export function checkBytes(name: string, value: unknown): asserts value is Uint8Array {
  // `instanceof` would refuse arrays from another realm, such as a test runner's.
  if ((value as Uint8Array | undefined)?.BYTES_PER_ELEMENT !== 1) {
    throw new SdspError('invalid-argument', `The VCDIFF ${name} must be a Uint8Array`);
  }
}
