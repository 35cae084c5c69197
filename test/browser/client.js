// Loaded after sdsp.js, by the pages and the workers of these tests.

/** Errors that persistence reported. */
self.storageErrors = [];

/** Subscribes, and keeps the subscriber and all that it emits in globals. */
self.follow = async ({ url, transport = 'websocket', channel = 'c', persist, backoffMs = 20 }) => {
  const options = { transport: sdsp[transport](url, { minBackoffMs: backoffMs, maxBackoffMs: backoffMs }), channel };
  self.store =
    persist && sdsp.persistence({ timeoutMs: 20_000, ...persist, onError: ({ code }) => storageErrors.push(code) });
  const subscriber = persist ? await store.open(options) : new sdsp.Subscriber(options);
  const seen = { first: subscriber.value, frames: [], errors: [] };
  subscriber.on('update', ({ serial, kind, format }) => seen.frames.push(`${serial} ${format ?? kind}`));
  subscriber.on('error', ({ code }) => seen.errors.push(code));
  Object.assign(self, { subscriber, seen });
};

/** Runs one request on the store of saved copies, behind the library's back. */
self.onCopies = (method, ...args) =>
  new Promise((resolve, reject) => {
    const opening = indexedDB.open('sdsp');
    opening.onerror = reject;
    opening.onsuccess = () => {
      const transaction = opening.result.transaction('copies', 'readwrite');
      const request = transaction.objectStore('copies')[method](...args);
      transaction.oncomplete = () => resolve(request.result);
      opening.result.close();
    };
  });

/** The serial of each saved copy. */
self.savedSerials = async () =>
  (await onCopies('getAll')).map(({ state }) => JSON.parse(atob(state.split('.')[1])).serial).join();
