import { type Message, show } from '../core/failure.ts';
import { canonical } from './checksum.ts';
import { MAX_OBJECT_BYTES } from './vcdiff-read.ts';

/** Without prototypes, `__proto__` is a key like any other. */
function parse(text: string): Message {
  return JSON.parse(text, (_key, value) =>
    typeof value === 'object' && value && !Array.isArray(value) ? Object.setPrototypeOf(value, null) : value,
  );
}

/** One operation for each member that differs between two JSON objects. */
export function diffJsonPatch(base: Buffer, target: Buffer): Buffer {
  const [before, after] = [base, target].map((bytes) => parse(bytes.toString()));
  const operations = [...new Set([...Object.keys(before), ...Object.keys(after)])]
    .filter((key) => canonical(before[key]) !== canonical(after[key]))
    .map((key) => ({
      op: key in after ? 'add' : 'remove',
      path: `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}`,
      value: after[key],
    }));
  return Buffer.from(JSON.stringify(operations));
}

/** The document is the member '' of `root`, so that it has a container too. */
function locate(root: Message, pointer: string, adding: boolean): [container: Message, key: string] {
  const keys = pointer.split('/').map((token) => token.replaceAll('~1', '/').replaceAll('~0', '~'));
  let container = root;
  for (const [at, token] of keys.entries()) {
    const last = at === keys.length - 1;
    const isArray = Array.isArray(container);
    const key = isArray && token === '-' ? String(container.length) : token;
    const fits =
      typeof container === 'object' &&
      container &&
      (!isArray || (/^(0|[1-9]\d*)$/.test(key) && +key <= container.length));
    if (!fits || !((last && adding) || key in container)) break;
    if (last) return [container, key];
    container = container[key];
  }
  throw new Error(`the path ${show(pointer)}, which does not exist`);
}

function remove(container: Message, key: string): void {
  if (Array.isArray(container)) container.splice(+key, 1);
  else delete container[key];
}

export function applyJsonPatch(base: Buffer, patch: Buffer): Buffer {
  const root = { '': parse(base.toString()) };
  let copied = 0;
  for (const operation of parse(patch.toString()) as Message[]) {
    const { op, path, from } = operation;
    let { value } = operation;
    if (op === 'move' || op === 'copy') {
      const [container, key] = locate(root, from, false);
      const text = JSON.stringify(container[key]);
      copied += text.length;
      if (copied > MAX_OBJECT_BYTES) throw new Error(`copies of ${copied} bytes`);
      value = parse(text);
      if (op === 'move') remove(container, key);
    }
    const adding = op === 'add' || op === 'move' || op === 'copy';
    const [container, key] = locate(root, path, adding);
    if (op === 'remove') remove(container, key);
    else if (value === undefined) throw new Error(`no value in ${show(operation)}`);
    else if (adding && Array.isArray(container)) container.splice(+key, 0, value);
    else if (adding || op === 'replace') container[key] = value;
    else if (op !== 'test' || canonical(container[key]) !== canonical(value))
      throw new Error(`${show(operation)}, which fails`);
  }
  return Buffer.from(JSON.stringify(root['']));
}
