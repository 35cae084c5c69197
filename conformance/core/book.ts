import { createHash, randomUUID } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import { checksumOf } from '../wire/checksum.ts';
import { FORMATS } from '../wire/formats.ts';
import { type Frame, header, pointText, withHeaders } from '../wire/frame.ts';
import { everyInstruction } from '../wire/vcdiff-write.ts';
import type { Version } from '../wire/version.ts';
import { bytesOf, CONTENT, type Content, sample } from './content.ts';
import { CannotRun } from './failure.ts';
import { type Args, COUNT, FLAG, field, mapOf, oneOf, optional, record, TEXT } from './step.ts';

/** How an object's frames are made. A frame inherits this from the one before it. */
const STYLE_FIELDS = {
  type: optional(TEXT),
  format: optional(TEXT),
  checksum: optional(oneOf('crc32', 'sha256', 'none')),
  deflate: optional(FLAG),
  /** Each version is so many new bytes that do not compress. */
  noise: optional(COUNT),
};

const RECIPE_FIELDS = {
  ...STYLE_FIELDS,
  /** The frame before. Without this or `like`, the frame opens a new object. */
  after: optional(TEXT),
  /** A frame whose place and object this one has. */
  like: optional(TEXT),
  kind: optional(oneOf('snapshot', 'delta', 'freeze', 'checkpoint')),
  /** Makes a merged delta from that frame. */
  base: optional(TEXT),
  object: optional(CONTENT),
  /** Encodes a whole frame against the object of that frame. `X-Dictionary` is left to `headers`. */
  dictionary: optional(TEXT),
  /** In place of the payload that the object calls for. */
  payload: optional(CONTENT),
  /** Makes a vcdiff delta that uses the whole code table. */
  everyInstruction: optional(FLAG),
  /** Set last. `null` removes a header. */
  headers: optional(mapOf(field<Content | null>({ anyOf: [CONTENT.schema, { type: 'null' }] }))),
};

export const STYLE = record(STYLE_FIELDS);
export const RECIPE = record(RECIPE_FIELDS);
export type Style = Partial<Args<typeof STYLE_FIELDS>>;
export type Recipe = Partial<Args<typeof RECIPE_FIELDS>>;

/** A frame of a case, with the object that it stands for. */
export interface Entry extends Version {
  name: string;
  id: string;
  serial: number;
  epochVersion: number;
  style: Style;
  previous?: Entry;
}

const PROPERTIES: Record<string, (entry: Entry) => string | undefined> = {
  id: (entry) => entry.id,
  mark: (entry) => `${entry.id}:${entry.serial}`,
  point: (entry) => pointText(entry.frame),
  checksum: (entry) => header(entry.frame, 'X-Object-Checksum'),
  sha256: (entry) => createHash('sha256').update(entry.object).digest('hex'),
  size: (entry) => String(entry.object.length),
  digest: (entry) => header(entry.frame, 'X-Object-Checksum')?.split(':')[2],
};

function styleOf({ type, format, checksum, deflate, noise }: Style): Style {
  return { type, format, checksum, deflate, noise };
}

/**
 * The frames of one run of a case, made on demand. `a3` is serial 3 of the sample object `a`, `a3:whole` its checkpoint
 * and `a3:freeze` the freeze after it. Any other name is a recipe of the case.
 */
export class Book {
  readonly variables: Record<string, string>;
  #styles: Record<string, Style>;
  #recipes: Record<string, Recipe>;
  #entries = new Map<string, Entry>();

  constructor(styles: Record<string, Style>, recipes: Record<string, Recipe>, variables: Record<string, string>) {
    this.#styles = styles;
    this.#recipes = recipes;
    this.variables = variables;
  }

  entry(name: string): Entry {
    const entry = this.#entries.get(name) ?? this.#make(name);
    this.#entries.set(name, entry);
    return entry;
  }

  /** Reads names with spaces between them, and ranges such as `a0..a5` or `a5..a0`. */
  names(list: string): string[] {
    return list.split(' ').flatMap((item) => {
      const [, object, from, to] = /^([a-z])(\d+)\.\.\1(\d+)$/.exec(item) ?? [];
      if (!object) return item || [];
      return Array.from(
        { length: Math.abs(+to - +from) + 1 },
        (_, at) => object + (+from + Math.sign(+to - +from) * at),
      );
    });
  }

  entries(list: string): Entry[] {
    return this.names(list).map((name) => this.entry(name));
  }

  /** Puts in the values of `{{variable}}` and `{{frame.property}}`, in every string of `value`. */
  fill<T>(value: T): T {
    const lookUp = (whole: string, name: string, property?: string): string => {
      const text = property ? PROPERTIES[property]?.(this.entry(name)) : this.variables[name];
      if (text === undefined) throw new CannotRun(`A case uses ${whole}, which has no value`);
      return text;
    };
    return JSON.parse(JSON.stringify(value), (_key, item) =>
      typeof item === 'string' ? item.replace(/\{\{([\w:]+)(?:\.(\w+))?\}\}/g, lookUp) : item,
    );
  }

  #make(name: string): Entry {
    if (Object.hasOwn(this.#recipes, name)) return this.#build(name, name, this.fill(this.#recipes[name]));
    const [, of, kind] = /^(.+):(whole|freeze)$/.exec(name) ?? [];
    if (of)
      return this.#build(
        name,
        name,
        kind === 'whole' ? { like: of, kind: 'checkpoint' } : { after: of, kind: 'freeze' },
      );
    const [, object, serial] = /^([a-z])(\d+)$/.exec(name) ?? [];
    if (!object) throw new CannotRun(`A case names the frame ${name}, and has no recipe for it`);
    return this.#build(name, object, +serial ? { after: object + (+serial - 1) } : (this.#styles[object] ?? {}));
  }

  #build(name: string, seed: string, recipe: Recipe): Entry {
    const like = recipe.like ? this.entry(recipe.like) : undefined;
    const previous = recipe.after ? this.entry(recipe.after) : like?.previous;
    const base = recipe.base ? this.entry(recipe.base) : previous;
    const style = styleOf({ ...(like ?? previous)?.style, ...recipe });
    const {
      format = 'vcdiff',
      checksum = 'crc32',
      type = format === 'json-patch' ? 'application/json' : 'text/plain',
    } = style;
    const { kind = previous && like?.epochVersion !== 0 ? 'delta' : 'snapshot' } = recipe;
    const id = (like ?? previous)?.id ?? randomUUID();
    const serial = previous ? previous.serial + 1 : 0;
    const epochVersion = kind === 'snapshot' ? 0 : (like?.epochVersion ?? (previous?.epochVersion ?? -1) + 1);

    const showcase = recipe.everyInstruction && base ? everyInstruction(base.object) : undefined;
    const content = recipe.object ?? (style.noise && !like ? { noise: style.noise } : undefined);
    let object = (kind === 'freeze' ? previous : like)?.object ?? sample(type, seed, serial);
    if (content !== undefined && kind !== 'freeze') object = bytesOf(content, name);
    if (showcase && base) object = FORMATS.vcdiff.apply(base.object, showcase);

    let payload = kind === 'freeze' ? Buffer.alloc(0) : object;
    if (recipe.payload !== undefined) payload = bytesOf(recipe.payload);
    else if (kind === 'delta' && base) payload = showcase ?? FORMATS[format]?.diff(base.object, object) ?? object;
    else if (recipe.dictionary) payload = FORMATS.vcdiff.diff(this.entry(recipe.dictionary).object, object);
    const deflate = style.deflate && kind !== 'freeze';
    const [plain, deflated] = recipe.dictionary ? ['dictionary', 'dictionary-deflate'] : [undefined, 'deflate-raw'];
    const basis = FORMATS[format]?.basis ?? 'bytes';
    const frame: Frame = withHeaders(
      { headers: [], payload: deflate ? deflateRawSync(payload, { level: 1 }) : payload },
      {
        'X-Object-Id': id,
        'X-Object-Serial': String(serial),
        'X-Epoch-Version': String(epochVersion),
        'X-Object-Type': kind === 'snapshot' || kind === 'checkpoint' ? type : undefined,
        'X-Delta-Format': kind === 'delta' ? format : undefined,
        'X-Base-Serial': recipe.base && String(base?.serial),
        'Content-Encoding': deflate ? deflated : plain,
        'X-Object-Checksum': checksum === 'none' ? undefined : checksumOf(object, checksum, basis),
        'X-Object-Frozen': kind === 'freeze' ? 'true' : undefined,
      },
    );
    const changes = Object.entries(recipe.headers ?? {}).map(([key, value]) => [
      key,
      value === null ? undefined : bytesOf(value).toString(),
    ]);
    const changed = withHeaders(frame, Object.fromEntries(changes));
    return { name, id, serial, epochVersion, style, previous, type, object, basis, frame: changed };
  }
}

/** The entry and those before it, oldest first. */
export function lineage(last: Entry): Entry[] {
  const entries: Entry[] = [];
  for (let entry: Entry | undefined = last; entry; entry = entry.previous) entries.push(entry);
  return entries.reverse();
}
