import { Cursor } from './cursor.ts';

export const MAGIC = Buffer.from('d6c3c40000', 'hex');

/** Every object of a case is far smaller, unless it is there to be refused. */
export const MAX_OBJECT_BYTES = 32 << 20;

export type Instruction = { kind: 'add' | 'run' | 'copy'; size: number; mode: number };

function span(from: number, to: number): number[] {
  return Array.from({ length: to - from + 1 }, (_, at) => from + at);
}

const add = (size: number): Instruction => ({ kind: 'add', size, mode: 0 });
const copy = (size: number, mode: number): Instruction => ({ kind: 'copy', size, mode });

/** The default code table of RFC 3284, section 5.6. */
export const CODE_TABLE: Instruction[][] = [
  [{ kind: 'run', size: 0, mode: 0 }],
  ...span(0, 17).map((size) => [add(size)]),
  ...span(0, 8).flatMap((mode) => [0, ...span(4, 18)].map((size) => [copy(size, mode)])),
  ...span(0, 8).flatMap((mode) =>
    span(1, 4).flatMap((added) => span(4, mode < 6 ? 6 : 4).map((size) => [add(added), copy(size, mode)])),
  ),
  ...span(0, 8).map((mode) => [copy(4, mode), add(1)]),
];

export class AddressCache {
  readonly near = [0, 0, 0, 0];
  readonly same: number[] = new Array(768).fill(0);
  #copies = 0;

  remember(address: number): void {
    this.near[this.#copies++ % 4] = address;
    this.same[address % 768] = address;
  }
}

function integer(cursor: Cursor): number {
  return cursor.groups().reduce((value, group) => value * 128 + group);
}

function readAddress(mode: number, here: number, cache: AddressCache, addresses: Cursor): number {
  if (mode >= 6) return cache.same[(mode - 6) * 256 + addresses.byte()];
  if (mode >= 2) return cache.near[mode - 2] + integer(addresses);
  return mode ? here - integer(addresses) : integer(addresses);
}

function decodeWindow(source: Buffer, window: Cursor, room: number, checksummed: boolean): Buffer {
  const size = integer(window);
  if (size > room) throw new Error(`a window of ${size} bytes`);
  if (window.byte()) throw new Error('a secondary compressor');
  const lengths = span(1, 3).map(() => integer(window));
  // The two Adler-32 extensions differ in length, but both stand between the lengths and the sections.
  if (checksummed) window.take(Math.max(window.left - lengths[0] - lengths[1] - lengths[2], 0));
  const [data, codes, addresses] = lengths.map((length) => new Cursor(window.take(length)));
  const space = Buffer.concat([source], source.length + size);
  const cache = new AddressCache();
  let here = source.length;
  while (codes.left) {
    for (const { kind, size: fixed, mode } of CODE_TABLE[codes.byte()]) {
      const count = fixed || integer(codes);
      if (here + count > space.length) throw new Error('an instruction that writes past its window');
      if (kind === 'add') data.take(count).copy(space, here);
      else if (kind === 'run') space.fill(data.byte(), here, here + count);
      else {
        const address = readAddress(mode, here, cache, addresses);
        if (address < 0 || address >= here) throw new Error('a copy from outside its window');
        cache.remember(address);
        for (let at = 0; at < count; at++) space[here + at] = space[address + at];
      }
      here += count;
    }
  }
  if (here !== space.length) throw new Error('a window that is shorter than it says');
  return space.subarray(source.length);
}

export function applyVcdiff(base: Buffer, delta: Buffer): Buffer {
  const cursor = new Cursor(delta);
  if (!cursor.take(4).equals(MAGIC.subarray(0, 4))) throw new Error('no VCDIFF header');
  const indicator = cursor.byte();
  if (indicator & 3) throw new Error(indicator & 1 ? 'a secondary compressor' : 'a custom code table');
  if (indicator & 4) cursor.take(integer(cursor));
  const windows: Buffer[] = [];
  for (let room = MAX_OBJECT_BYTES; cursor.left; room -= windows[windows.length - 1].length) {
    const flags = cursor.byte();
    const [length, start] = flags & 3 ? [integer(cursor), integer(cursor)] : [0, 0];
    const source = (flags & 2 ? Buffer.concat(windows) : base).subarray(start, start + length);
    if (source.length < length) throw new Error('a source segment outside the object');
    windows.push(decodeWindow(source, new Cursor(cursor.take(integer(cursor))), room, (flags & 4) !== 0));
  }
  return Buffer.concat(windows);
}
