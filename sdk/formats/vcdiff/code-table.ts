export const ADD = 1;
export const RUN = 2;
export const COPY = 3;

export interface CodeTable {
  /**
   * Six rows of 256 opcodes, as RFC 3284 section 7 lays them out:
   * first type, second type, first size, second size, first mode, second mode.
   */
  rows: Uint8Array;
  nearSlots: number;
  sameBlocks: number;
}

/** The table of RFC 3284 section 5.6. */
export const DEFAULT_TABLE: CodeTable = { rows: /* @__PURE__ */ defaultRows(), nearSlots: 4, sameBlocks: 3 };

function defaultRows(): Uint8Array {
  const rows = new Uint8Array(1536);
  let opcode = 0;
  const define = (...column: number[]): void => {
    for (let row = 0; row < 6; row++) rows[row * 256 + opcode] = column[row];
    opcode++;
  };
  define(RUN);
  for (let size = 0; size < 18; size++) define(ADD, 0, size);
  for (let mode = 0; mode < 9; mode++) {
    for (let size = 3; size < 19; size++) define(COPY, 0, size > 3 ? size : 0, 0, mode);
  }
  for (let mode = 0; mode < 9; mode++) {
    for (let added = 1; added < 5; added++) {
      for (let size = 4; size < (mode < 6 ? 7 : 5); size++) define(ADD, COPY, added, size, 0, mode);
    }
  }
  for (let mode = 0; mode < 9; mode++) define(COPY, ADD, 4, 1, mode);
  return rows;
}
