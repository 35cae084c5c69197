import { SdspError } from './errors.ts';

export interface Limits {
  /** Largest object held in memory, also after decompressing or patching. Default 64 MiB. */
  maxObjectBytes: number;
  /** Largest total of a frame's headers, meta included. Default 16 KiB. */
  maxHeaderBytes: number;
  /** Deepest nesting of JSON arrays and objects. Default 1,000. */
  maxJsonDepth: number;
  /** Longest channel name, in bytes of UTF-8. Default 255. */
  maxChannelBytes: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxObjectBytes: 67_108_864,
  maxHeaderBytes: 16_384,
  maxJsonDepth: 1000,
  maxChannelBytes: 255,
};

/** Lays the given numbers over the defaults. NaN would silently switch a limit off, so it is refused. */
export function withDefaults<T extends object>(defaults: T, given: Partial<T> = {}): T {
  const result = { ...defaults };
  for (const name in defaults) {
    const value = given[name] ?? defaults[name];
    if (typeof value !== 'number' || !(value >= 0)) {
      throw new SdspError('invalid-argument', `${name} must be a number from 0 up`);
    }
    result[name] = value;
  }
  return result;
}

/** Throws when `size` is over the limit called `name`. */
export function checkLimit<Name extends string>(
  what: string,
  size: number,
  limits: Record<Name, number>,
  name: Name,
): void {
  if (size > limits[name]) {
    throw new SdspError('limit-exceeded', `${what} is over the limit of ${limits[name]}; raise ${name} to allow it`);
  }
}
