import { SdspError } from '../../sdk/errors.ts';
import type { Json } from '../../sdk/formats/format.ts';
import { parseJsonExact } from '../../sdk/json/exact.ts';
import { parseJson } from '../../sdk/json/parse.ts';
import { DEFAULT_LIMITS } from '../../sdk/limits.ts';
import { about } from './errors.ts';

export interface JsonSource {
  name: string;
  /** Where the text starts in its file. */
  line?: number;
  /** Refuses a number that a double would change. */
  exact?: boolean;
  maxDepth?: number;
}

const PROBLEMS: Record<string, string> = {
  InvalidSymbol: 'this is no JSON value; text needs double quotes',
  InvalidCommentToken: 'JSON has no comments',
  InvalidCharacter: 'a control character in a string must be escaped',
  EndOfFileExpected: 'more follows the value; publish JSON Lines with --lines',
};

/** JSON.parse does not always say where it stopped. */
async function syntaxError(text: string, { name, line = 1 }: JsonSource, fallback: unknown): Promise<SdspError> {
  const { visit, printParseErrorCode } = await import('jsonc-parser');
  const onError = (code: number, _offset: number, _length: number, row: number, column: number): never => {
    const kind = printParseErrorCode(code);
    const problem = PROBLEMS[kind] ?? kind.replace(/\B(?=[A-Z])/g, ' ').toLowerCase();
    throw new SdspError('invalid-json', `${name}, line ${line + row}, column ${column + 1}: invalid JSON: ${problem}`);
  };
  try {
    visit(text, { onError }, { disallowComments: true });
  } catch (error) {
    // Deep nesting overflows the stack of this parser.
    if (error instanceof SdspError) return error;
  }
  return about(name, fallback);
}

/** Parses a user's JSON, and says where in which file it is wrong. */
export async function parseUserJson(text: string, source: JsonSource): Promise<Json> {
  const { name, line, exact, maxDepth = DEFAULT_LIMITS.maxJsonDepth } = source;
  try {
    return (exact ? parseJsonExact : parseJson)(text, maxDepth);
  } catch (thrown) {
    const error = thrown as SdspError;
    if (error.code === 'invalid-json') throw await syntaxError(text, source, error);
    if (!line) throw about(name, error);
    throw new SdspError(error.code, `${name}, line ${line}: ${error.message.replace('line 1, ', '')}`);
  }
}
