import { canonicalize } from '../../json/canonical.ts';
import type { Json } from '../format.ts';
import type { Operation } from './apply.ts';

export function diffValues(base: Json, target: Json): Operation[] {
  return canonicalize(base) === canonicalize(target) ? [] : [{ op: 'replace', path: '', value: target }];
}
