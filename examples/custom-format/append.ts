import { type ByteFormat, SdspError } from 'sdsp';

/** For logs: a delta is the bytes that were added at the end. A private format's name starts with `x-`. */
export const append: ByteFormat = {
  name: 'x-append',
  diff(base, target) {
    if (base.every((byte, at) => byte === target[at])) return target.slice(base.length);
    // The publisher then sends a snapshot.
    throw new SdspError('inexpressible-change', 'The old version is not the start of the new one');
  },
  apply(base, delta, { maxObjectBytes = Infinity } = {}) {
    const size = base.length + delta.length;
    if (size > maxObjectBytes) throw new SdspError('limit-exceeded', `${size} bytes is over maxObjectBytes`);
    const target = new Uint8Array(size);
    target.set(base);
    target.set(delta, base.length);
    return target;
  },
};
