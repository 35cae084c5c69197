/** A member of a step: its JSON Schema, and the type that the schema guarantees. */
export interface Field<T> {
  schema: object;
  required: boolean;
  /** Never set. */
  type?: { of: T };
}

export type Fields = Record<string, Field<unknown>>;
export type Args<F extends Fields> = { [Name in keyof F]: NonNullable<F[Name]['type']>['of'] };

/** One value of `do` in a case. */
export interface StepKind<Scene> {
  fields: Fields;
  run(scene: Scene, args: never): Promise<void> | void;
}

export function step<Scene, F extends Fields>(
  fields: F,
  run: (scene: Scene, args: Args<F>) => Promise<void> | void,
): StepKind<Scene> {
  return { fields, run };
}

export function field<T>(schema: object): Field<T> {
  return { schema, required: true };
}

export function optional<T>({ schema }: Field<T>): Field<T | undefined> {
  return { schema, required: false };
}

export function oneOf<const T extends string>(...values: T[]): Field<T> {
  return field({ enum: values });
}

export function listOf<T>({ schema }: Field<T>): Field<T[]> {
  return field({ type: 'array', items: schema });
}

export function mapOf<T>({ schema }: Field<T>): Field<Record<string, T>> {
  return field({ type: 'object', additionalProperties: schema });
}

export function record<F extends Fields>(fields: F): Field<Args<F>> {
  const entries = Object.entries(fields);
  return field({
    type: 'object',
    additionalProperties: false,
    required: entries.filter(([, each]) => each.required).map(([name]) => name),
    properties: Object.fromEntries(entries.map(([name, each]) => [name, each.schema])),
  });
}

export const TEXT = field<string>({ type: 'string' });
export const COUNT = field<number>({ type: 'integer' });
export const FLAG = field<boolean>({ type: 'boolean' });
export const OBJECT = field<Record<string, unknown>>({ type: 'object' });
