import { createCipheriv } from 'node:crypto';
import type { Json } from '../sdk/formats/format.ts';
import { type Feed, jsonFeed } from './feeds.ts';

/** The same bytes for the same seed, with no pattern in them. */
export function noise(length: number, seed: number): Uint8Array {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  return new Uint8Array(cipher.update(Buffer.alloc(length)));
}

type Dice = (below: number) => number;

function dice(seed: number): Dice {
  const pool = new Uint32Array(noise(4_000_000, seed).buffer);
  let at = 0;
  return (below) => pool[at++ % pool.length] % below;
}

const WORDS =
  'north harbor creek valley station ridge market bridge cedar union lake summit mill park east canyon'.split(' ');

function place(roll: Dice): string {
  return Array.from({ length: 2 + roll(2) }, () => WORDS[roll(WORDS.length)]).join(' ');
}

function history<State>(count: number, state: State, change: (state: State, step: number) => void): State[] {
  return Array.from({ length: count }, (_, step) => {
    change(state, step);
    return structuredClone(state);
  });
}

function scoreboard(): Feed {
  const roll = dice(1);
  const teams = Array.from({ length: 36 }, (_, id) => ({ id, name: place(roll), points: roll(900), games: roll(40) }));
  const score = (rows: typeof teams): void => {
    for (let n = 1 + roll(6); n; n--) rows[roll(rows.length)].points += 1 + roll(30);
  };
  return jsonFeed('scoreboard', history(200, teams, score));
}

function incident(roll: Dice, step: number): Record<string, Json> {
  const id = `ev${roll(2 ** 32).toString(36)}`;
  const position = [roll(36_000_000) / 100_000 - 180, roll(18_000_000) / 100_000 - 90];
  const detail = { url: `https://example.com/events/${id}`, level: roll(60) / 10, crews: roll(12), note: null };
  return {
    id,
    place: place(roll),
    time: 1_700_000_000_000 + step * 60_000 + roll(60_000),
    status: 'open',
    position,
    detail,
  };
}

/** Items enter at the front, leave at the back, and are edited in between. */
function incidents(name: string, size: number, count: number, churn: number): Feed {
  const roll = dice(size % 251);
  const items = Array.from({ length: size }, () => incident(roll, 0));
  const advance = (state: { updated: number; items: typeof items }, step: number): void => {
    state.updated += 60_000 + roll(999);
    for (let n = 1 + roll(churn); n; n--) {
      state.items.pop();
      state.items.unshift(incident(roll, step));
      Object.assign(state.items[roll(size)], { status: WORDS[roll(4)], time: state.updated });
    }
  };
  return jsonFeed(name, history(count, { updated: 1_700_000_000_000, items }, advance));
}

function ledger(): Feed {
  const roll = dice(2);
  const row = (n: number): string =>
    `${String(n).padStart(6, '0')} | ${place(roll).padEnd(24)} | ${roll(1e7)} | ${roll(1000) / 10}%\n`;
  const rows = Array.from({ length: 1200 }, (_, n) => row(n));
  const states = history(40, rows, (lines, step) => lines.splice(roll(lines.length), roll(2), row(2000 + step)));
  return { name: 'ledger', versions: states.map((lines) => new TextEncoder().encode(lines.join(''))) };
}

/** Half-filled pages that are written in place, as in a database file. */
function pages(): Feed {
  const roll = dice(3);
  const write = (file: Uint8Array): void => {
    const record = new TextEncoder().encode(JSON.stringify(Object.values(incident(roll, 0))));
    file.set(record, roll(20) * 4096 + roll(9) * 256);
    file[24 + roll(4)]++;
  };
  const file = new Uint8Array(20 * 4096);
  for (let n = 0; n < 300; n++) write(file);
  return { name: 'pages', versions: history(30, file, (state) => [state, state, state].forEach(write)) };
}

export function generatedFeeds(): Feed[] {
  return [scoreboard(), incidents('events', 110, 60, 4), incidents('fleet', 4000, 10, 60), ledger(), pages()];
}
