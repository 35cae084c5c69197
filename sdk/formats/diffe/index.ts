import type { ByteFormat } from '../format.ts';
import { apply } from './apply.ts';
import { diff } from './diff.ts';

export { apply, diff };

/** The ed scripts of `diff -e` (RFC 3229), for `new Publisher({ format: diffe })`. */
export const diffe = { name: 'diffe', diff, apply } as const satisfies ByteFormat;
