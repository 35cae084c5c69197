/** No item on the other side has this hash. */
export const NONE = -1;
/** The hash is on both sides, and more than once on one of them. */
export const SEVERAL = -2;

/** Folds `value` into a 32-bit hash. */
export function mix(hash: number, value: number): number {
  const mixed = Math.imul(hash ^ value, 0x9e3779b1);
  return mixed ^ (mixed >>> 15);
}

export function filled(length: number, value: number): number[] {
  return new Array<number>(length).fill(value);
}

/** For each target hash: the index of its one and only twin in `base`, or NONE, or SEVERAL. */
export function findTwins(base: readonly number[], target: readonly number[]): number[] {
  const bits = 33 - Math.clz32(base.length | 1);
  const mask = 2 ** bits - 1;
  // Plain arrays are the quicker to make, typed ones the smaller.
  const table = bits < 10 ? filled(mask + 1, 0) : new Int32Array(mask + 1);
  // A random spread keeps crafted input from piling into one slot. It has no effect on the result.
  const spread = (Math.random() * 2 ** 32) | 1;
  const slotOf = (hash: number): number => {
    let slot = Math.imul(mix(hash, spread), 0x85ebca6b) >>> (32 - bits);
    while (table[slot] !== 0 && base[table[slot] - 1] !== hash) slot = (slot + 1) & mask;
    return slot;
  };

  const uses = filled(base.length, 0);
  for (let i = 0; i < base.length; i++) {
    const slot = slotOf(base[i]);
    if (table[slot] === 0) table[slot] = i + 1;
    else uses[table[slot] - 1] = 1;
  }
  const twins = filled(target.length, NONE);
  for (let j = 0; j < target.length; j++) {
    twins[j] = table[slotOf(target[j])] - 1;
    if (twins[j] >= 0) uses[twins[j]]++;
  }
  for (let j = 0; j < target.length; j++) if (twins[j] >= 0 && uses[twins[j]] > 1) twins[j] = SEVERAL;
  return twins;
}
