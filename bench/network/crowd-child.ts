// A crowd of subscribers.
import { answer } from '../child.ts';
import { type Dial, type Listener, listen } from './listeners.ts';

const crowd: Listener[] = [];
let awaited: { updates: number; behind: Set<Listener>; done(): void } | undefined;

function updated(listener: Listener): void {
  if (awaited && listener.updates >= awaited.updates && awaited.behind.delete(listener) && !awaited.behind.size)
    awaited.done();
}

const api = {
  /** Connects `count` subscribers, `atOnce` at a time. */
  async join(dial: Dial, count: number, atOnce = 200): Promise<void> {
    for (let joined = 0; joined < count; joined += atOnce) {
      const wave = Array.from({ length: Math.min(atOnce, count - joined) }, () => listen(dial, updated));
      crowd.push(...wave);
      await Promise.all(wave.map(({ ready }) => ready));
    }
  },

  /** Disconnects the `count` that joined first. */
  leave(count: number): void {
    for (const listener of crowd.splice(0, count)) listener.close();
  },

  /** Has the `count` that joined last stop reading. */
  stall(count: number): void {
    for (const listener of crowd.slice(-count)) listener.pause();
  },

  /** Resolves, to the mean bytes received, when each has had `updates`. Fails if one has had more. */
  async received(updates: number): Promise<number> {
    const behind = new Set(crowd.filter((listener) => listener.updates < updates));
    if (behind.size) {
      await new Promise<void>((done) => {
        awaited = { updates, behind, done };
      });
    }
    if (crowd.some((listener) => listener.updates > updates))
      throw new Error('Wrong result: a subscriber got too many updates');
    return crowd.reduce((sum, { bytes }) => sum + bytes, 0) / crowd.length;
  },
};

export type CrowdApi = typeof api;
answer(api);
