import { toHex } from '../../bytes.ts';
import type { DeltaStep } from '../format.ts';
import { hasText, viewOf } from '../shared/binary.ts';
import { ByteReader } from '../shared/reader.ts';
import { readCommand, readDeltaHeader, takeExactly } from './commands.ts';
import { CHECKSUM_AT, ENTRY_BYTES, HASH_AT, parseSignature, SIGNATURE_MAGIC } from './signature.ts';

function* explainSignature(bytes: Uint8Array): Generator<DeltaStep> {
  const { checksum, chunkCount, chunkSize, size, entries } = parseSignature(bytes, { maxSignatureBytes: Infinity });
  yield { operation: 'signature', detail: `${size} bytes in ${chunkCount} chunks, ${checksum} and SHA-1` };
  for (let chunk = 0; chunk < chunkCount; chunk++) {
    const entry = entries.subarray(chunk * ENTRY_BYTES, (chunk + 1) * ENTRY_BYTES);
    const view = viewOf(entry);
    const rolling = view.getUint32(CHECKSUM_AT, true).toString(16).padStart(8, '0');
    const place = `${view.getUint16(0, true)} bytes at ${chunk * chunkSize}`;
    yield { operation: 'chunk', detail: `${place}, checksum ${rolling}, SHA-1 ${toHex(entry.subarray(HASH_AT))}` };
  }
}

/** Lists a delta's commands, or a signature's chunks. */
export async function* explain(delta: Uint8Array): AsyncGenerator<DeltaStep> {
  if (hasText(delta, SIGNATURE_MAGIC)) return yield* explainSignature(delta);
  const reader = new ByteReader(delta);
  yield { operation: 'header', detail: `the result has SHA-1 ${toHex(await readDeltaHeader(reader))}` };
  for (let command = await readCommand(reader); command; command = await readCommand(reader)) {
    const { baseOffset, length } = command;
    if (baseOffset === undefined) {
      await takeExactly(reader, length);
      yield { operation: 'data', detail: `${length} bytes` };
    } else {
      yield { operation: 'copy', detail: `${length} bytes from base offset ${baseOffset}` };
    }
  }
}
