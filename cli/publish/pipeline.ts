import type { Publisher, PublishResult } from '../../sdk/index.ts';
import { about } from '../files/errors.ts';
import { plural } from '../terminal.ts';
import type { Version } from './versions.ts';

/** Reading waits while this much has not been accepted yet. */
const MAX_VERSIONS = 256;
const MAX_BYTES = 16_777_216;

/** Sends versions without waiting for each answer, and keeps the accounts. */
export class Pipeline {
  #publisher: Publisher;
  #say: (text: string) => void;
  #totals = { versions: 0, unchanged: 0, sentBytes: 0, fileBytes: 0 };

  constructor(publisher: Publisher, say: (text: string) => void) {
    this.#publisher = publisher;
    this.#say = say;
  }

  get isEmpty(): boolean {
    return !this.#totals.versions;
  }

  /** Resolves once the relay has accepted the version. */
  async send(version: Version): Promise<void> {
    const result = await this.#publisher.publish(version.bytes, { type: version.type }).catch((error) => {
      if (error.code === 'frozen') error.message = 'The channel is frozen; start a new object in it with --replace';
      throw /^(limit-exceeded|invalid-)/.test(error.code) ? about(version.source, error) : error;
    });
    this.#count(version, result);
  }

  /** Rejects at the first failure, also while the next version is still awaited. */
  sendAll(versions: AsyncIterable<Version>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#feed(versions, reject).then(resolve, reject);
    });
  }

  summary(): string {
    const { versions, unchanged, sentBytes, fileBytes } = this.#totals;
    const share = fileBytes ? ` (${((100 * sentBytes) / fileBytes).toFixed(1)}%)` : '';
    const what = plural(versions, 'version') + (unchanged ? `, ${unchanged} unchanged` : '');
    return `Published ${what}: sent ${plural(sentBytes, 'byte')} for ${plural(fileBytes, 'byte')} of input${share}`;
  }

  async #feed(versions: AsyncIterable<Version>, fail: (error: unknown) => void): Promise<void> {
    const flying: { sent: Promise<void>; size: number }[] = [];
    let flyingBytes = 0;
    const landOldest = async (): Promise<void> => {
      const [{ sent, size }] = flying.splice(0, 1);
      flyingBytes -= size;
      await sent;
    };
    try {
      for await (const version of versions) {
        const sent = this.send(version);
        sent.catch(fail);
        flying.push({ sent, size: version.bytes.length });
        flyingBytes += version.bytes.length;
        while (flying.length > MAX_VERSIONS || (flying.length > 1 && flyingBytes > MAX_BYTES)) await landOldest();
      }
    } finally {
      // The versions in front of a bad one are still published.
      while (flying.length) await landOldest();
    }
  }

  #count({ source, fileBytes, isLine }: Version, { kind, serial, bytes }: PublishResult): void {
    const totals = this.#totals;
    totals.versions++;
    totals.unchanged += Number(kind === 'unchanged');
    totals.sentBytes += bytes;
    totals.fileBytes += fileBytes;
    if (!isLine)
      this.#say(`${source}: serial ${serial}, ${kind}, sent ${plural(bytes, 'byte')} for ${plural(fileBytes, 'byte')}`);
  }
}
