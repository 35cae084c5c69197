import { adler32 } from '../adler32.ts';
import { OPEN_VCDIFF, VCD_ADLER32, VCD_SOURCE } from '../flags.ts';
import { NEAR_SLOTS, SAME_SLOTS } from './plan.ts';
import { integerSize, Section } from './section.ts';

// Where each family of opcodes starts in the default code table (RFC 3284 section 5.6).
const RUN_OPCODE = 0;
const ADD_OPCODE = 1;
const COPY_OPCODE = 19;
const ADD_COPY_OPCODE = 163;
const ADD_COPY_SAME_OPCODE = 235;
const COPY_ADD_OPCODE = 247;

const HERE_MODE = 1;
const NEAR_MODE = 2;
const SAME_MODE = 6;

export interface Dialect {
  checksum: boolean;
  interleaved: boolean;
}

/** Turns instructions into the bytes of a delta, choosing address modes and pairing opcodes. */
export class Writer {
  readonly #output = new Section();
  readonly #codes = new Section();
  readonly #ownData = new Section();
  readonly #ownAddresses = new Section();
  readonly #sections = [this.#ownData, this.#codes, this.#ownAddresses];
  #data = this.#ownData;
  #addresses = this.#ownAddresses;
  readonly #near = new Uint32Array(NEAR_SLOTS);
  readonly #same = new Uint32Array(SAME_SLOTS);
  #checksum = false;
  #interleaved = false;
  #segmentStart = 0;
  #segmentSize = 0;
  #here = 0;
  #copies = 0;
  /** Where the last opcode is, while it may still take a second instruction; otherwise -1. */
  #pairable = -1;

  startDelta({ checksum, interleaved }: Dialect): void {
    this.#checksum = checksum;
    this.#interleaved = interleaved;
    this.#data = interleaved ? this.#codes : this.#ownData;
    this.#addresses = interleaved ? this.#codes : this.#ownAddresses;
    this.#output.size = 0;
    this.#output.word(0xd6c3c400 | (interleaved ? OPEN_VCDIFF : 0));
    this.#output.byte(0);
  }

  startWindow(segmentStart: number, segmentSize: number): void {
    this.#segmentStart = segmentStart;
    this.#segmentSize = this.#here = segmentSize;
    this.#codes.size = this.#ownData.size = this.#ownAddresses.size = this.#copies = 0;
    this.#pairable = -1;
    this.#near.fill(0);
    this.#same.fill(0);
  }

  add(source: Uint8Array, from: number, to: number): void {
    const size = to - from;
    if (size === 0) return;
    const previous = this.#lastOpcode() - COPY_OPCODE;
    // Each mode has 16 COPY opcodes, and the second of them is for size 4.
    if (size === 1 && previous > 0 && previous % 16 === 1) this.#pair(COPY_ADD_OPCODE + (previous >> 4));
    else if (size <= 17) this.#opcode(ADD_OPCODE + size);
    else this.#sizedOpcode(ADD_OPCODE, size);
    this.#data.append(source, from, to);
    this.#here += size;
  }

  run(byte: number, size: number): void {
    this.#sizedOpcode(RUN_OPCODE, size);
    this.#data.byte(byte);
    this.#here += size;
  }

  copy(address: number, size: number): void {
    let mode = 0;
    let value = address;
    if (this.#here - address < value) {
      mode = HERE_MODE;
      value = this.#here - address;
    }
    for (let slot = 0; slot < NEAR_SLOTS; slot++) {
      const distance = address - this.#near[slot];
      if (distance >= 0 && distance < value) {
        mode = NEAR_MODE + slot;
        value = distance;
      }
    }
    const sameSlot = address % SAME_SLOTS;
    if (value >= 0x80 && this.#same[sameSlot] === address) {
      this.#copyOpcode(SAME_MODE + (sameSlot >> 8), size);
      this.#addresses.byte(sameSlot);
    } else {
      this.#copyOpcode(mode, size);
      this.#addresses.integer(value);
    }
    this.#near[this.#copies++ % NEAR_SLOTS] = this.#same[sameSlot] = address;
    this.#here += size;
  }

  endWindow(target: Uint8Array): void {
    const output = this.#output;
    const sections = this.#sections;
    // open-vcdiff's dialect starts the checksum at 0 and writes it as an integer.
    const checksum = this.#checksum ? adler32(target, this.#interleaved ? 0 : 1) : 0;
    let bodySize = integerSize(target.length) + 1;
    if (this.#checksum) bodySize += this.#interleaved ? integerSize(checksum) : 4;
    for (const { size } of sections) bodySize += integerSize(size) + size;

    output.byte((this.#segmentSize > 0 ? VCD_SOURCE : 0) | (this.#checksum ? VCD_ADLER32 : 0));
    if (this.#segmentSize > 0) {
      output.integer(this.#segmentSize);
      output.integer(this.#segmentStart);
    }
    output.integer(bodySize);
    output.integer(target.length);
    output.byte(0);
    for (const { size } of sections) output.integer(size);
    if (this.#checksum && this.#interleaved) output.integer(checksum);
    else if (this.#checksum) output.word(checksum);
    for (const { bytes, size } of sections) output.append(bytes, 0, size);
  }

  /** Hands over what was written since the last call. */
  flush(): Uint8Array<ArrayBuffer> {
    const bytes = this.#output.bytes.slice(0, this.#output.size);
    this.#output.size = 0;
    return bytes;
  }

  #copyOpcode(mode: number, size: number): void {
    const added = this.#lastOpcode() - ADD_OPCODE;
    const mayPair = added >= 1 && added <= 4 && size >= 4;
    if (mayPair && mode < SAME_MODE && size <= 6) this.#pair(ADD_COPY_OPCODE + mode * 12 + (added - 1) * 3 + size - 4);
    else if (mayPair && size === 4) this.#pair(ADD_COPY_SAME_OPCODE + (mode - SAME_MODE) * 4 + added - 1);
    else if (size >= 4 && size <= 18) this.#opcode(COPY_OPCODE + mode * 16 + size - 3);
    else this.#sizedOpcode(COPY_OPCODE + mode * 16, size);
  }

  #lastOpcode(): number {
    return this.#pairable < 0 ? -1 : this.#codes.bytes[this.#pairable];
  }

  #opcode(opcode: number): void {
    this.#pairable = this.#codes.size;
    this.#codes.byte(opcode);
  }

  #sizedOpcode(opcode: number, size: number): void {
    this.#pairable = -1;
    this.#codes.byte(opcode);
    this.#codes.integer(size);
  }

  #pair(opcode: number): void {
    this.#codes.bytes[this.#pairable] = opcode;
    this.#pairable = -1;
  }
}
