/** The version of the protocol that this package speaks. */
export const PROTOCOL_VERSION = 1;

/** A place in an object's history. */
export interface Position {
  objectId: string;
  serial: number;
  epochVersion: number;
  checksum?: string;
  frozen?: boolean;
}

/** Named headers and a payload, apart from any encoding. spec/protocol.md says what each header means. */
export interface Frame extends Position {
  type?: string;
  format?: string;
  baseSerial?: number;
  encoding?: string;
  location?: string;
  /** JSON text. */
  meta?: string;
  replaces?: string;
  refresh?: boolean;
  /** Headers that this version does not know, in the order they came. */
  extra?: [name: string, value: string][];
  payload: Uint8Array;
}

export type FrameKind = 'snapshot' | 'checkpoint' | 'delta' | 'freeze';

export function isWhole(frame: Frame): boolean {
  return !frame.format && !frame.frozen;
}

/** The object id that a relay may leave out of a frame: only a whole one must spell it out. */
export function impliedIdOf(frame: Frame): string | undefined {
  return isWhole(frame) ? undefined : frame.objectId;
}

export function kindOf(frame: Frame): FrameKind {
  if (frame.frozen) return 'freeze';
  if (frame.format) return 'delta';
  return frame.epochVersion ? 'checkpoint' : 'snapshot';
}

/** The serial of the object to which a delta or a freeze applies. */
export function baseOf(frame: Frame): number {
  return frame.baseSerial ?? frame.serial - 1;
}

export function positionOf({ objectId, serial, epochVersion, checksum, frozen }: Position): Position {
  return { objectId, serial, epochVersion, checksum, frozen };
}

/** How `X-Replaces` names a head. */
export function markOf(head: Position | undefined): string {
  return head ? `${head.objectId}:${head.serial}` : 'none';
}
