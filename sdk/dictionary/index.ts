export type { Dictionary } from '../publisher/types.ts';
export { type DictionariesOptions, dictionaries } from './dictionaries.ts';
export { type DictionaryOptions, dictionary } from './dictionary.ts';
