/** A record whose bytes depend on its serial and branch, and that are not valid text. */
export function record(serial, size = 10, branch = 'a') {
  const frame = new Uint8Array(size).fill(0x80 | (serial + branch.charCodeAt(0)));
  if (size > 2) frame.set([0, 13]);
  return { serial, tag: `${branch}${serial}`, frame };
}

export function run(first, last, size?, branch?) {
  return Array.from({ length: last - first + 1 }, (_, index) => record(first + index, size, branch));
}

/** The append that makes a new channel of `records`. */
export function start(records) {
  return { expected: undefined, records, restart: true, baseSerial: records[0].serial };
}

/** The append that continues branch `a` with `records`. */
export function next(records, baseSerial?) {
  return { expected: `a${records[0].serial - 1}`, records, restart: false, baseSerial };
}

export function readAll(log, channel, from = 0) {
  return log.read(channel, from, Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY);
}

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Makes a Buffer in a record compare equal to a Uint8Array of the same bytes, and quickly. */
export function plain(records) {
  return [records].flat().map((one) => one && `${one.serial} ${one.tag} ${Buffer.from(one.frame).toString('hex')}`);
}

export const PATIENT = { timeout: 20_000, interval: 20 };
