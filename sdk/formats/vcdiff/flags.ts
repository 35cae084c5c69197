// In a file with no imports, bundlers put the numbers in place of the names.
export const VCD_DECOMPRESS = 1;
export const VCD_CODETABLE = 2;
export const VCD_APPHEADER = 4;

export const VCD_SOURCE = 1;
export const VCD_TARGET = 2;
export const VCD_ADLER32 = 4;

/** The version byte of open-vcdiff's dialect, an `S`. */
export const OPEN_VCDIFF = 0x53;
