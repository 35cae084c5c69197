import { Cursor, damaged, pushInteger } from './integers.ts';
import type { Window } from './window.ts';

/** Where an instruction copies from, in the top two bits of its first byte. */
export const FROM_SOURCE = 0;
export const FROM_TARGET = 1;
export const FROM_DATA = 2;

/** A length up to this fits in the first byte. There, 0 means that the length follows. */
const MAX_SHORT_LENGTH = 63;

export interface Instruction {
  from: number;
  /** Within the window's source view, target or data. */
  offset: number;
  length: number;
}

export function pushInstruction(bytes: number[], { from, offset, length }: Instruction): void {
  bytes.push((from << 6) | (length > MAX_SHORT_LENGTH ? 0 : length));
  if (length > MAX_SHORT_LENGTH) pushInteger(bytes, length);
  if (from !== FROM_DATA) pushInteger(bytes, offset);
}

/** Throws unless every instruction is in bounds, and together they fill the window and use all its data. */
export function* instructionsOf(window: Window): Generator<Instruction> {
  const cursor = new Cursor(window.instructions);
  let made = 0;
  let dataUsed = 0;
  while (cursor.at < window.instructions.length) {
    const first = cursor.byte();
    const from = first >> 6;
    if (from > FROM_DATA) throw damaged('has an unknown instruction');
    const length = first & MAX_SHORT_LENGTH || cursor.integer();
    const offset = from === FROM_DATA ? dataUsed : cursor.integer();
    if (length === 0) throw damaged('has an instruction of no length');
    const available = from === FROM_SOURCE ? window.sourceLength : window.data.length;
    const fits = from === FROM_TARGET ? offset < made : offset + length <= available;
    if (!fits || made + length > window.targetLength)
      throw damaged('has an instruction that reaches outside its window');
    yield { from, offset, length };
    made += length;
    if (from === FROM_DATA) dataUsed += length;
  }
  if (made < window.targetLength) throw damaged('has a window that its instructions do not fill');
  if (dataUsed < window.data.length) throw damaged('has a window with unused data');
}
