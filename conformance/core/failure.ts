/** The target did not do what a rule says. */
export class Mismatch extends Error {
  readonly expected: string;
  readonly actual: string;
  /** Set when the broken rule is known better here than by the case. */
  readonly rule: string | undefined;

  constructor(expected: string, actual: string, rule?: string) {
    super(`expected ${expected}, but got ${actual}`);
    this.expected = expected;
    this.actual = actual;
    this.rule = rule;
  }
}

/** The case does not apply to this target after all. */
export class Skip extends Error {}

/** No verdict is possible: an option or a case is wrong, or the target is out of reach. */
export class CannotRun extends Error {}

export class Unreachable extends CannotRun {}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A refused connection to a name with several addresses has no message of its own.
  return error.message || String((error as NodeJS.ErrnoException).code ?? error.name);
}

export function clip(text: string, length = 400): string {
  return text.length > length ? `${text.slice(0, length)}… (${text.length} characters)` : text;
}

export function show(value: unknown): string {
  return clip(JSON.stringify(value) ?? 'nothing');
}

export function check(holds: unknown, expected: string, actual: string, rule?: string): asserts holds {
  if (!holds) throw new Mismatch(expected, actual, rule);
}

/** Whether `actual` has all the members of `expected`, at any depth. `null` asks for a member to be absent. */
export function includes(actual: unknown, expected: unknown): boolean {
  if (expected === null) return actual === undefined;
  if (typeof expected !== 'object') return actual === expected;
  if (typeof actual !== 'object' || !actual) return false;
  return Object.entries(expected).every(([key, value]) => includes((actual as Record<string, unknown>)[key], value));
}

// biome-ignore lint/suspicious/noExplicitAny: what a peer sent is checked member by member where it is used
export type Message = Record<string, any>;

export function parseObject(text: string, what: string, rule?: string): Message {
  try {
    const value = JSON.parse(text);
    if (typeof value === 'object' && value) return value;
  } catch {}
  throw new Mismatch(`${what}, as JSON`, show(text), rule);
}
