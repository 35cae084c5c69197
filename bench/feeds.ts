import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Json } from '../sdk/formats/format.ts';

/** Consecutive versions of one object. */
export interface Feed {
  name: string;
  /** JSON is written again by `JSON.stringify`, as a publisher would send it. */
  versions: Uint8Array[];
  /** Present for JSON. */
  values?: Json[];
}

export function jsonFeed(name: string, values: Json[]): Feed {
  const texts = values.map((value) => JSON.stringify(value));
  return {
    name,
    versions: texts.map((text) => new TextEncoder().encode(text)),
    values: texts.map((text) => JSON.parse(text)),
  };
}

function parseJsonFile(path: string): Json {
  const bytes = readFileSync(path);
  const encoding = { 255: 'utf-16le', 254: 'utf-16be' }[bytes[0]] ?? 'utf-8';
  try {
    return JSON.parse(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch (error) {
    throw new Error(`${path} is not JSON in UTF-8 or UTF-16: ${(error as Error).message}`);
  }
}

/** Each folder in `root` is a feed, and its files in name order are the versions. */
export function loadFeeds(root: string): Feed[] {
  const folders = readdirSync(root, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const feeds = folders.flatMap(({ name }) => {
    const files = readdirSync(join(root, name))
      .filter((file) => !file.startsWith('.'))
      .sort()
      .map((file) => join(root, name, file));
    if (files.length < 2) return [];
    if (files.every((file) => file.endsWith('.json'))) return jsonFeed(name, files.map(parseJsonFile));
    return { name, versions: files.map((file) => new Uint8Array(readFileSync(file))) };
  });
  if (!feeds.length) throw new Error(`${root} holds no folder with two or more versions of an object`);
  return feeds;
}

export function meanSize({ versions }: Feed): number {
  return versions.slice(1).reduce((sum, { length }) => sum + length, 0) / (versions.length - 1);
}
