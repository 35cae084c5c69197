import { fromBase64, toBase64 } from '#platform';
import { decodeUtf8, encodeUtf8 } from '../bytes.ts';
import { SdspError } from '../errors.ts';
import { crc32Hex } from '../object/checksum.ts';
import { bytesOf, type Copy } from '../object/copy.ts';

// Saved state is `sdsp1.HEAD.BODY.CRC`. docs/stored-data.md has the format, which must keep opening.
const FORMAT = 'sdsp1';
const FIELDS = 'channel objectId serial epochVersion checksum frozen type meta basis';

export function saveCopy(channel: string, copy: Copy): string {
  const head = JSON.stringify({ channel, ...copy }, FIELDS.split(' '));
  const text = `${FORMAT}.${toBase64(encodeUtf8(head))}.${toBase64(bytesOf(copy))}.`;
  return text + crc32Hex(encodeUtf8(text));
}

export function restoreCopy(channel: string, saved: string): Copy {
  // An editor may have added a byte-order mark or a final newline.
  const text = String(saved).trim();
  const [format, head, body, crc] = text.split('.');
  let problem = /^sdsp\d+$/.test(format) && format !== FORMAT ? 'from a newer sdsp' : 'damaged';
  if (format === FORMAT && crc === crc32Hex(encodeUtf8(text.slice(0, -8)))) {
    const { channel: savedChannel, ...copy } = JSON.parse(decodeUtf8(fromBase64(head)));
    const bytes = fromBase64(body);
    if (savedChannel === channel) return { ...copy, bytes, size: bytes.length };
    problem = 'of another channel';
  }
  throw new SdspError('invalid-state', `The saved state is ${problem}, and is ignored`);
}
