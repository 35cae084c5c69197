import { readFile } from 'node:fs/promises';
import { toSdspError } from '../../sdk/errors.ts';
import { onFile } from './errors.ts';

export async function readText(path: string): Promise<string> {
  return onFile('read', path, () => readFile(path, 'utf8'));
}

export async function readSecret(path: string): Promise<string> {
  return (await readText(path)).trim();
}

export async function readJson(path: string): Promise<unknown> {
  try {
    return JSON.parse(await readText(path));
  } catch (error) {
    throw toSdspError(error, 'invalid-json', path);
  }
}
