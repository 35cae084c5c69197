// Induced sorting (SA-IS), in linear time whatever the text. A suffix "rises" if it sorts before the one after it,
// and a "valley" is one that rises after one that does not. Sorted valleys give the order of all the other suffixes.

type Text = Uint8Array | Int32Array;

const FREE = -1;

/** The start of every suffix of `bytes`, in the order of the suffixes. */
export function suffixArray(bytes: Uint8Array): Int32Array {
  const order = new Int32Array(bytes.length);
  if (bytes.length > 0) new Sorter(bytes, order, 256).sort();
  return order;
}

class Sorter {
  readonly #text: Text;
  readonly #order: Int32Array;
  readonly #rises: Uint8Array;
  /** How often each symbol occurs. */
  readonly #counts: Int32Array;
  /** For each symbol, where the next suffix that starts with it goes. */
  readonly #cursors: Int32Array;

  constructor(text: Text, order: Int32Array, symbols: number) {
    this.#text = text;
    this.#order = order;
    this.#rises = findRises(text);
    this.#counts = countSymbols(text, symbols);
    this.#cursors = new Int32Array(symbols);
  }

  sort(): void {
    // Inducing from valleys in any order sorts the stretches from each valley to the next.
    this.#placeValleysUnsorted();
    this.#induce();
    const valleys = this.#gatherValleys();
    const names = this.#nameStretches(valleys);
    // The names make a text of at most half the length. It fits in the same array as its own order.
    const reduced = this.#packNames(valleys);
    const reducedOrder = this.#order.subarray(0, valleys);
    if (names < valleys) new Sorter(reduced, reducedOrder, names).sort();
    else for (let i = 0; i < valleys; i++) reducedOrder[reduced[i]] = i;
    this.#placeValleysSorted(reduced);
    this.#induce();
  }

  #isValley(at: number): boolean {
    return at > 0 && this.#rises[at] > this.#rises[at - 1];
  }

  #resetCursors(side: 'start' | 'end'): Int32Array {
    const counts = this.#counts;
    for (let symbol = 0, sum = 0; symbol < counts.length; symbol++) {
      this.#cursors[symbol] = side === 'start' ? sum : sum + counts[symbol];
      sum += counts[symbol];
    }
    return this.#cursors;
  }

  #placeValleysUnsorted(): void {
    const text = this.#text;
    const order = this.#order.fill(FREE);
    const ends = this.#resetCursors('end');
    for (let at = 1; at < text.length; at++) if (this.#isValley(at)) order[--ends[text[at]]] = at;
  }

  /** `scratch` has one place for each valley, and the front of the order holds their ranks in the text. */
  #placeValleysSorted(scratch: Int32Array): void {
    const text = this.#text;
    const order = this.#order;
    for (let at = 1, count = 0; at < text.length; at++) if (this.#isValley(at)) scratch[count++] = at;
    for (let i = 0; i < scratch.length; i++) order[i] = scratch[order[i]];
    order.fill(FREE, scratch.length);
    const ends = this.#resetCursors('end');
    for (let i = scratch.length - 1; i >= 0; i--) {
      const at = order[i];
      order[i] = FREE;
      order[--ends[text[at]]] = at;
    }
  }

  #induce(): void {
    induceFalling(this.#text, this.#order, this.#resetCursors('start'));
    induceRising(this.#text, this.#order, this.#resetCursors('end'));
  }

  /** Moves the valleys to the front, still in order, and counts them. */
  #gatherValleys(): number {
    const order = this.#order;
    let count = 0;
    for (let i = 0; i < order.length; i++) if (this.#isValley(order[i])) order[count++] = order[i];
    order.fill(FREE, count);
    return count;
  }

  /** Numbers the distinct stretches. Valleys are never neighbours, so half a position is a place of its own. */
  #nameStretches(valleys: number): number {
    const order = this.#order;
    let names = 0;
    for (let i = 0; i < valleys; i++) {
      if (i === 0 || !this.#sameStretch(order[i - 1], order[i])) names++;
      order[valleys + (order[i] >> 1)] = names - 1;
    }
    return names;
  }

  #sameStretch(a: number, b: number): boolean {
    const text = this.#text;
    for (let i = 0; a + i < text.length && b + i < text.length && text[a + i] === text[b + i]; i++) {
      if (i === 0) continue;
      const ends = this.#isValley(a + i);
      if (ends !== this.#isValley(b + i)) return false;
      if (ends) return true;
    }
    return false;
  }

  #packNames(valleys: number): Int32Array {
    const order = this.#order;
    let start = order.length;
    for (let i = order.length - 1; i >= valleys; i--) if (order[i] !== FREE) order[--start] = order[i];
    return order.subarray(start);
  }
}

function findRises(text: Text): Uint8Array {
  const rises = new Uint8Array(text.length);
  for (let at = text.length - 2; at >= 0; at--) {
    rises[at] = text[at] === text[at + 1] ? rises[at + 1] : Number(text[at] < text[at + 1]);
  }
  return rises;
}

function countSymbols(text: Text, symbols: number): Int32Array {
  const counts = new Int32Array(symbols);
  for (let at = 0; at < text.length; at++) counts[text[at]]++;
  return counts;
}

// Both passes tell a suffix's kind from two neighbouring symbols, which spares them a cache miss for each.

function induceFalling(text: Text, order: Int32Array, starts: Int32Array): void {
  // The empty suffix sorts first, and is not in the array.
  order[starts[text[text.length - 1]]++] = text.length - 1;
  for (let i = 0; i < order.length; i++) {
    const at = order[i];
    if (at > 0 && text[at - 1] >= text[at]) order[starts[text[at - 1]]++] = at - 1;
  }
}

function induceRising(text: Text, order: Int32Array, ends: Int32Array): void {
  for (let i = order.length - 1; i >= 0; i--) {
    const at = order[i];
    if (at <= 0) continue;
    const before = text[at - 1];
    // The suffix at `i` rises if this pass has put it there.
    if (before < text[at] || (before === text[at] && ends[before] <= i)) order[--ends[before]] = at - 1;
  }
}
