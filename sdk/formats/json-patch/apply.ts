import { encodeUtf8 } from '../../bytes.ts';
import { quote, SdspError } from '../../errors.ts';
import { canonicalize } from '../../json/canonical.ts';
import { checkNesting } from '../../json/depth.ts';
import { checkLimit, DEFAULT_LIMITS, withDefaults } from '../../limits.ts';
import type { ApplyLimits, Json } from '../format.ts';
import { Draft, type Part, settle } from './draft.ts';

/** One operation of RFC 6902. `path` and `from` are JSON Pointers. */
export type Operation =
  | { op: 'add' | 'replace' | 'test'; path: string; value: Json }
  | { op: 'remove'; path: string }
  | { op: 'move' | 'copy'; from: string; path: string };

/** Returns the patched value, which shares every unchanged subtree with `base`. Mutates neither argument. */
export function apply(base: Json, operations: readonly Operation[], limits?: ApplyLimits): Json {
  const bounds = withDefaults(DEFAULT_LIMITS, limits);
  const maxDepth = bounds.maxJsonDepth;
  // With a holder around it, the root is a member like any other: the one with the empty name.
  const holder = new Draft({ '': base });
  let index = 0;
  let copiedBytes = 0;
  let deepened = false;

  const fail = (problem: string): never => {
    throw new SdspError('invalid-delta', `JSON Patch operation ${index} ${problem}; check the patch and its base`);
  };

  const split = (pointer: unknown): string[] =>
    typeof pointer === 'string' && !/^[^/]|~(?![01])/.test(pointer) ? pointer.split('/') : fail('needs a JSON Pointer');

  /** Returns what is at `steps`, after taking `removed` (0 or 1) values out there and putting `added` in. */
  const edit = (steps: string[], removed: number, ...added: Part[]): Part => {
    let parent = holder;
    for (let at = 0; ; at++) {
      const last = at === steps.length - 1;
      let part = last ? parent.splice(steps[at], removed, ...added) : parent.splice(steps[at], 0);
      if (removed || added.length) parent.edited = true;
      if (last && part !== undefined) return part;
      if (typeof part !== 'object' || !part) return fail(`finds no ${quote(steps.join('/'))}`);
      if (!(part instanceof Draft)) {
        part = new Draft(part);
        parent.splice(steps[at], 1, part);
      }
      parent = part;
    }
  };

  const read = (steps: string[]): Json => settle(edit(steps, 0), maxDepth);

  const measure = (value: Json, depth: number, bytes: number): number => {
    checkNesting(value, maxDepth, depth);
    bytes += encodeUtf8(JSON.stringify(value)).length;
    checkLimit('The patched object', bytes, bounds, 'maxObjectBytes');
    return bytes;
  };

  if (!Array.isArray(operations)) fail('is not in an array');
  for (const operation of operations) {
    const { op, path, from, value } = Object(operation);
    const steps = split(path);
    if (op === 'add' || op === 'replace' || op === 'test') {
      if (value === undefined) fail('needs a value');
      checkNesting(value, maxDepth, steps.length - 1);
      if (op !== 'test') edit(steps, +(op === 'replace'), value);
      else if (canonicalize(read(steps)) !== canonicalize(value)) fail(`finds another value at ${quote(path)}`);
    } else if (op === 'remove') {
      if (!path) fail('removes the root');
      edit(steps, 1);
    } else if (op === 'move') {
      const source = split(from);
      if (path.startsWith(`${from}/`)) fail('moves a value into itself');
      deepened ||= steps.length > source.length;
      edit(steps, 0, edit(source, 1));
    } else if (op === 'copy') {
      const copy = read(split(from));
      copiedBytes = measure(copy, steps.length - 1, copiedBytes);
      edit(steps, 0, copy);
    } else fail('has an unknown op');
    index++;
  }
  const result = read(['']);
  // Measuring reads the whole value. Any other patch adds no more than it holds, which the default limit lets pass.
  if (copiedBytes || deepened || limits?.maxObjectBytes !== undefined) measure(result, 0, 0);
  return result;
}
