// Bits of a binary frame's first byte. In a file with no imports, bundlers put the numbers in place of the names.
export const DEFLATED = 0x20;
export const HAS_ID = 0x40;
export const HAS_LINES = 0x80;
