/** One step of a JSON Pointer (RFC 6901), with its leading slash. */
export function pointerStep(key: string): string {
  return key.includes('~') || key.includes('/') ? `/${key.replaceAll('~', '~0').replaceAll('/', '~1')}` : `/${key}`;
}
