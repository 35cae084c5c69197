import { toSdspError } from '../errors.ts';
import type { Json } from '../formats/format.ts';
import { checkNesting } from './depth.ts';

export function parseJson(text: string, maxDepth: number): Json {
  try {
    const value = JSON.parse(text);
    // Each level takes two brackets, so a short text cannot be too deep.
    if (text.length > 2 * maxDepth) checkNesting(value, maxDepth);
    return value;
  } catch (cause) {
    throw toSdspError(cause, 'invalid-json', 'The text is not valid JSON');
  }
}
