import { stat } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { SdspError } from '../../sdk/errors.ts';
import { nameOf, onFile } from '../files/errors.ts';
import { readBytes } from '../files/input.ts';
import { glance } from '../files/text.ts';
import { usageError } from '../options.ts';
import { reportError } from '../terminal.ts';
import { Settling } from './settling.ts';
import type { Version, Versions } from './versions.ts';

/** Polling the path, unlike a watch on the file, outlives renames, new folders, changed links and network mounts. */
const POLL_MS = 50;

/** What the next save may cure. */
const CURABLE = /^(not-found|io-error|invalid-json|invalid-value|schema-violation|limit-exceeded)$/;

interface Look {
  mark: string;
  size: number;
  isFile: boolean;
}

async function look(path: string): Promise<Look> {
  const found = await onFile('read', path, () => stat(path, { bigint: true }));
  const { dev, ino, size, mtimeNs, ctimeNs } = found;
  return { mark: [dev, ino, size, mtimeNs, ctimeNs].join(), size: Number(size), isFile: found.isFile() };
}

/** Publishes a file each time it has been saved. While one version is on its way, later saves merge into one. */
export class Watcher {
  #path: string;
  #versions: Versions;
  #maxBytes: number;
  #send: (version: Version) => Promise<void>;
  #settling = new Settling();
  #mark = '';
  /** How far the file with that mark has been dealt with: `tried` is before it had rested. */
  #state: 'new' | 'tried' | 'done' = 'new';
  /** What was sent of the file with that mark. */
  #sent: Uint8Array | undefined;

  constructor(path: string, versions: Versions, maxBytes: number, send: (version: Version) => Promise<void>) {
    this.#path = path;
    this.#versions = versions;
    this.#maxBytes = maxBytes;
    this.#send = send;
  }

  /** Ends after `stop`, once a save that is under way has been published. */
  async run(stop: Promise<void>): Promise<void> {
    if (!(await look(this.#path)).isFile) throw usageError(`--watch needs a regular file, not ${nameOf(this.#path)}`);
    let deadline = Infinity;
    stop.then(() => {
      deadline = performance.now() + 1500;
    });
    for (let last = false; !last; await delay(POLL_MS)) {
      const stopping = deadline < Infinity;
      await this.#poll();
      last = stopping && (this.#state === 'done' || performance.now() > deadline);
    }
  }

  /** Publishes the file as if it had just been saved. */
  again(): void {
    this.#mark = '';
  }

  async #poll(): Promise<void> {
    const seen = await look(this.#path).catch(() => ({ mark: 'absent', size: 1 }));
    const now = performance.now();
    if (seen.mark !== this.#mark) {
      this.#mark = seen.mark;
      this.#state = 'new';
      this.#sent = undefined;
      this.#settling.changed(now, seen.size);
    }
    const rested = this.#settling.hasRested(now);
    if (this.#state === 'done' || (this.#state === 'tried' && !rested)) return;
    if (!rested && !this.#versions.isJson(this.#path) && !this.#settling.isRestless(now)) return;
    // An early try is repeated after the rest, as a second write within one tick of the clock leaves the same mark.
    this.#state = rested ? 'done' : 'tried';
    try {
      await this.#publish(rested);
    } catch (error) {
      if (!(error instanceof SdspError && CURABLE.test(error.code))) throw error;
      if (rested) reportError(new SdspError(error.code, `${error.message}; waiting for the next save`));
    }
  }

  async #publish(rested: boolean): Promise<void> {
    const large = await this.#versions.ifLarge(this.#path);
    if (large) return rested ? this.#publishLarge(large) : undefined;
    const bytes = await readBytes(this.#path, this.#maxBytes);
    if ((await look(this.#path)).mark !== this.#mark) return;
    // No start of a JSON object or array is valid, so one that parses need not rest.
    const provesItself = this.#versions.isJson(this.#path) && /^[[{]/.test(glance(bytes));
    if (!rested && !provesItself && !this.#settling.looksWhole(bytes)) return;
    if (!this.#sent || Buffer.compare(bytes, this.#sent))
      await this.#send(await this.#versions.fromFile(this.#path, bytes));
    this.#settling.take(bytes);
    this.#sent = bytes;
  }

  async #publishLarge(version: Version): Promise<void> {
    await this.#send(version);
    this.#settling.take(undefined, version.fileBytes);
  }
}
