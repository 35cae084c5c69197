import type { Frame } from '../frames/frame.ts';
import type { Header } from '../frames/headers.ts';

/** Where the signature of the object at a frame's storage location can be had. */
export const SIGNATURE_HEADER = 'X-Object-Signature-Location';

/** Where a stored object is, and its signature if it has one. */
export interface Placement {
  location: string;
  signature?: string;
}

function isNamed([own]: Header, name: string): boolean {
  return own.toLowerCase() === name.toLowerCase();
}

/** The value of a header that belongs to an optional capability. */
export function extraOf(frame: Frame, name: string): string | undefined {
  return frame.extra?.find((header) => isNamed(header, name))?.[1];
}

/** The frame with that header set or, for undefined, removed. */
export function withExtra(frame: Frame, name: string, value: string | undefined): Frame {
  const extra = (frame.extra ?? []).filter((header) => !isNamed(header, name));
  if (value !== undefined) extra.push([name, value]);
  return { ...frame, extra: extra.length ? extra : undefined };
}

export function withPlacement(frame: Frame, { location, signature }: Placement): Frame {
  return withExtra({ ...frame, location }, SIGNATURE_HEADER, signature);
}
