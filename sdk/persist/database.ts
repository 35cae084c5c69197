import { SdspError } from '../errors.ts';

const STORE = 'copies';
const BY_AGE = 'savedAt';
const RECORD_VERSION = 1;

/** The relay's URL, or '' on a transport that has none, and the channel. */
export type Key = [relay: string, channel: string];

interface SavedRecord {
  version: typeof RECORD_VERSION;
  /** In milliseconds since 1970. */
  savedAt: number;
  /** What `Subscriber.save()` returned. */
  state: string;
}

function storageError(cause: unknown): SdspError {
  const { name, message } = (cause ?? {}) as Partial<Error>;
  const outcome = 'so the copy is kept in memory only';
  return name === 'QuotaExceededError'
    ? new SdspError('storage-full', `IndexedDB is full, ${outcome}; free some of this site's storage`, { cause })
    : new SdspError('io-error', `IndexedDB cannot be used (${message ?? 'aborted'}), ${outcome}`, { cause });
}

/** The saved copies in one IndexedDB database. */
export class Database {
  #name: string;
  #maxRecords: number;
  #opening: Promise<IDBDatabase> | undefined;

  constructor(name: string, maxRecords: number) {
    this.#name = name;
    this.#maxRecords = maxRecords;
  }

  /** Rejects with `invalid-state` if there is a record that this version cannot read. */
  async read(key: Key): Promise<string | undefined> {
    const record: Partial<SavedRecord> | null | undefined = await this.#run('readonly', (store) => store.get(key));
    if (record === undefined) return undefined;
    if (record?.version === RECORD_VERSION && typeof record.state === 'string' && record.state) return record.state;
    throw new SdspError(
      'invalid-state',
      'The saved copy is damaged or from a newer sdsp, so the whole object is fetched',
    );
  }

  async write(key: Key, state: string): Promise<void> {
    const record: SavedRecord = { version: RECORD_VERSION, savedAt: Date.now(), state };
    await this.#run('readwrite', (store) => store.put(record, key));
  }

  async delete(key: Key): Promise<void> {
    await this.#run('readwrite', (store) => store.delete(key));
  }

  async clear(): Promise<void> {
    await this.#run('readwrite', (store) => store.clear());
  }

  /** Deletes the records that were saved longest ago, down to the limit. */
  async trim(): Promise<void> {
    const keys = await this.#run('readonly', (store) => store.index(BY_AGE).getAllKeys());
    await Promise.all(keys.slice(0, Math.max(keys.length - this.#maxRecords, 0)).map((key) => this.delete(key as Key)));
  }

  async #run<T>(mode: IDBTransactionMode, act: (store: IDBObjectStore) => IDBRequest<T>): Promise<T> {
    try {
      this.#opening ??= this.#open();
      const transaction = (await this.#opening).transaction(STORE, mode);
      const request = act(transaction.objectStore(STORE));
      // A page that is being unloaded would not stay for the automatic commit.
      transaction.commit();
      return await new Promise((resolve, reject) => {
        transaction.oncomplete = () => resolve(request.result);
        transaction.onabort = () => reject(transaction.error);
      });
    } catch (error) {
      this.#close();
      throw storageError(error);
    }
  }

  #open(): Promise<IDBDatabase> {
    return new Promise((resolve, reject) => {
      const request = indexedDB.open(this.#name, 1);
      request.onupgradeneeded = () => request.result.createObjectStore(STORE).createIndex(BY_AGE, BY_AGE);
      request.onerror = () => reject(request.error);
      request.onsuccess = () => {
        // An open connection would block another tab that deletes or upgrades the database.
        request.result.onversionchange = request.result.onclose = () => this.#close();
        resolve(request.result);
      };
    });
  }

  #close(): void {
    this.#opening?.then(
      (connection) => connection.close(),
      () => {},
    );
    this.#opening = undefined;
  }
}
