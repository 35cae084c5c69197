// Keeps a file equal to a channel's object, byte for byte, and after a restart fetches only what it missed.
import { existsSync } from 'node:fs';
import { readFile, rename, writeFile } from 'node:fs/promises';
import { Subscriber } from 'sdsp';
import { websocket } from 'sdsp/websocket';

const [url, channel, file] = process.argv.slice(2);
if (!file) {
  console.error('Give a relay URL, a channel and a file');
  process.exit(2);
}

/** A reader sees the old content or the new, never a part. */
async function replace(path: string, content: Uint8Array | string): Promise<void> {
  await writeFile(`${path}.new`, content);
  await rename(`${path}.new`, path);
}

const subscriber = new Subscriber({
  transport: websocket(url),
  channel,
  // A mirror needs only the newest version.
  delivery: 'latest',
  restore: existsSync(file) ? await readFile(`${file}.state`, 'utf8').catch(() => undefined) : undefined,
});

for await (const { raw, serial, bytes, size } of subscriber) {
  // The subscriber moves on while we write, and the state must never be ahead of the file.
  const state = subscriber.serial === serial && subscriber.save();
  await replace(file, raw);
  if (state) await replace(`${file}.state`, state);
  console.log(`Version ${serial}: ${size} bytes written, ${bytes} received`);
}
