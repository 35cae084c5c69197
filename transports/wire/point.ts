import { quote, SdspError } from '../../sdk/errors.ts';
import type { RecoveryPoint } from '../../sdk/transport.ts';

/** A recovery point as `X-Restart-From` and an SSE id have it. */
export function formatPoint({ serial, objectId, checksum }: RecoveryPoint): string {
  return `version=${serial}${objectId ? `; object=${objectId}` : ''}${checksum ? `; checksum=${checksum}` : ''}`;
}

export function parsePoint(text: string): RecoveryPoint {
  const fields = new Map<string, string>();
  for (const field of text.split(';')) {
    const [name, value = ''] = field.split('=');
    fields.set(name.trim().toLowerCase(), value.trim().replace(/^"(.*)"$/, '$1'));
  }
  const version = fields.get('version') ?? '';
  if (!/^(-1|\d{1,15})$/.test(version)) {
    throw new SdspError(
      'invalid-argument',
      `A recovery point looks like "version=12; object=…; checksum=…", not ${quote(text)}`,
    );
  }
  return { serial: Number(version), objectId: fields.get('object')?.toLowerCase(), checksum: fields.get('checksum') };
}
