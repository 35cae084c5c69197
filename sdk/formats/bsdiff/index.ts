import type { ByteFormat } from '../format.ts';
import { apply } from './apply.ts';
import { diff } from './diff.ts';

export { apply, diff };

/** BSDIFF40, for executables and firmware. Give it to a publisher as `format`, and to subscribers in `formats`. */
export const bsdiff: ByteFormat = { name: 'x-bsdiff', diff, apply };
