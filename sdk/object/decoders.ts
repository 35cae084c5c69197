import { apply as applyDiffe } from '../formats/diffe/apply.ts';
import type { ByteFormat, ValueFormat } from '../formats/format.ts';
import { apply as applyJsonPatch } from '../formats/json-patch/apply.ts';
import { decode as applyVcdiff } from '../formats/vcdiff/decode.ts';

/** The half of a format that reading needs. */
export type Decoder = Pick<ByteFormat, 'name' | 'basis' | 'apply'> | Pick<ValueFormat, 'name' | 'basis' | 'apply'>;

/** The well-known formats, without their encoders. */
export const WELL_KNOWN: readonly Decoder[] = [
  { name: 'vcdiff', apply: applyVcdiff },
  { name: 'json-patch', basis: 'value', apply: applyJsonPatch },
  { name: 'diffe', apply: applyDiffe },
];
