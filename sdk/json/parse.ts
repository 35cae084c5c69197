import { quote, SdspError } from '../errors.ts';
import type { Json } from '../formats/format.ts';
import { checkNesting } from './depth.ts';

export function parseJson(text: string, maxDepth: number): Json {
  let value: Json;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    // The engine's message holds a piece of the text.
    throw new SdspError('invalid-json', `The text is not valid JSON: ${quote((cause as Error).message)}`);
  }
  checkNesting(value, maxDepth);
  return value;
}
