import { BLOCK, BlockIndex, slotBitsFor } from './block-index.ts';
import { ChainIndex, hashWord } from './chain-index.ts';
import { LONGEST_UNSIZED, Plan, RUN_ADDRESS, SHORTEST_MATCH } from './plan.ts';
import { loadSimd } from './simd.ts';
import { PADDING, Workspace } from './workspace.ts';

/** An edit this short, after which the alignment holds for RESUMED bytes, is not worth a search. */
const SMALL_EDIT = 2;
const RESUMED = 12;
/** Up to this length, a match waits to see whether the next position has a better one. */
const SHORT = 32;
/** A match this long ends a search. */
const LONG = 128;
/** A match this long sets the alignment. */
const ALIGNING = 256;
/** A match this long shows that the alignment is right, and not that of a similar record. */
const CERTAIN = 1024;
/** The searches without a certain match that it takes to justify indexing the whole base. */
const PATIENCE = 6;
const CHAIN_DEPTH = 6;
/** Once this much of the base is in the chains, and half as much again as the window has advanced, effort drops. */
const ALLOWANCE = 0x80000;
const THRIFTY_DEPTH = 3;
/** How far a match may reach back over earlier ones, beyond its own length. This keeps the time linear. */
const REACH_BACK = 256;
/** After this many bytes with no match, searches come in bursts with growing gaps. */
const BARREN = 256;
const BURST = 32;

/**
 * Plans one window at a time. It spends effort only where the target differs from the base, trying the cheapest
 * source of matches first: the alignment so far, then blocks anywhere in the base, then short strings nearby.
 */
export class Matcher {
  readonly space: Workspace;
  readonly plan = new Plan();
  readonly #blocks = new BlockIndex();
  readonly #chains = new ChainIndex();
  /** Addresses copied from before, by their first word. To use one again takes a single byte. */
  readonly #reused = new Int32Array(256);
  #blocksReady = false;
  #chainsReady = false;
  #targetMatching = true;
  /** Position minus address, for the stretch of the base that the target is following. */
  #alignment = 0;
  /** Where in the base the last aligned match ended. */
  #cursor = 0;
  #doubt = 0;
  /** Positions before these have been looked up among the blocks, and offered to the chains. */
  #probed = 0;
  #chained = 0;

  /** Given the most that a base and a window will ever add up to, it uses SIMD where it can. */
  constructor(capacity?: number) {
    this.space = new Workspace(capacity ? loadSimd(capacity + PADDING, 1 << slotBitsFor(capacity)) : undefined);
  }

  /** Makes room for a new base. The caller writes it at the start of the array. */
  reserve(baseSize: number, windowSize: number): Uint8Array {
    this.#blocksReady = false;
    return this.space.reserve(baseSize, windowSize);
  }

  indexBlocks(): void {
    this.#blocks.build(this.space);
    this.#blocksReady = true;
  }

  /** Fills `plan`. `expected` is where the window probably starts in the base; returns the same for the next one. */
  match(window: Uint8Array, expected: number, targetMatching: boolean): number {
    const { space, plan } = this;
    space.setWindow(window);
    plan.reset(space.start);
    this.#chainsReady = false;
    this.#targetMatching = targetMatching;
    this.#alignment = space.start - expected;
    this.#cursor = expected;
    this.#doubt = 0;
    this.#probed = this.#chained = space.start;
    while (plan.end + SHORTEST_MATCH <= space.end) {
      if (!this.#follow(plan.end)) this.#scan(plan.end);
      if (plan.offerEnd === 0) break;
      if (plan.count > 0 && plan.offerAddress >= 0) this.#considerRepeat();
      this.#accept();
    }
    return Math.min(space.end - this.#alignment, space.start);
  }

  /** Tries to stay on the alignment across a small edit. */
  #follow(at: number): boolean {
    const { view, end } = this.space;
    const alignment = this.#alignment;
    const last = Math.min(at + SMALL_EDIT, end - SHORTEST_MATCH);
    let from = at;
    while (from <= last && view.getInt32(from, true) !== view.getInt32(from - alignment, true)) from++;
    if (from > last) return false;
    this.#consider(from, from - alignment);
    const size = this.plan.offerEnd - at;
    if (size < RESUMED) return false;
    // Similar records out of step also look like one small edit after another, so look further now and then.
    if (size < CERTAIN && (++this.#doubt & 3) === 0) this.#probe(at);
    return true;
  }

  /** Moves on from the last match until there is a good offer, or the window ends. */
  #scan(from: number): void {
    const { plan, space } = this;
    const { view, start, end } = space;
    const lastAddress = plan.count > 0 ? plan.addresses[plan.count] : RUN_ADDRESS;
    const aligned = this.#alignment;
    const recent = lastAddress < 0 ? aligned : plan.starts[plan.count] - lastAddress;
    let waited = false;
    for (let at = from; at + SHORTEST_MATCH <= end; at++) {
      const word = view.getInt32(at, true);
      if (view.getInt32(at - aligned, true) === word) this.#consider(at, at - aligned);
      if (view.getInt32(at - recent, true) === word) this.#consider(at, at - recent);
      // Base and target often end alike.
      const fromEnd = start - (end - at);
      if (fromEnd >= 0 && view.getInt32(fromEnd, true) === word) this.#consider(at, fromEnd);
      if (word === ((word << 8) | (word >>> 24))) {
        plan.offer(at, at + 1 + space.agreeing(at, at + 1, end - at - 1), RUN_ADDRESS);
      }
      this.#doubt++;
      this.#probe(at);
      if (plan.offerEnd - at >= LONG) return;

      // Each search pays for a little more of the index, so its cost follows the size of the change.
      if (!this.#chainsReady) this.#resetChains();
      const thrifty = this.#chains.spent > ALLOWANCE + ((at - start) >> 1);
      if (!thrifty && ((at - from) & 3) === 0) this.#chains.widen(view, this.#cursor, this.#pace());
      if (!thrifty && at === from && recent !== aligned) this.#chains.coverFrom(view, at - recent, 4);
      this.#searchChains(at, word, thrifty ? THRIFTY_DEPTH : CHAIN_DEPTH);

      if (plan.offerEnd > 0) {
        if (waited || thrifty || plan.offerEnd - at > SHORT) return;
        waited = true;
      } else if (at - from > BARREN && (at - from) % BURST === 0) {
        at += this.#skip(at, Math.min((at - from) >> 3, 4096, end - at) & -BURST);
      }
    }
  }

  /** Tiles to index at a time. The first are worth the most, and cost little beside reading a large base. */
  #pace(): number {
    const { spent } = this.#chains;
    return spent < this.space.start >> 5 ? 6 : spent < 4096 ? 2 : 1;
  }

  /** A burst is longer than a block, so it still meets any match that spans it, and that match then reaches back. */
  #skip(at: number, gap: number): number {
    if (this.#targetMatching) this.#chains.add(this.space.view, at, at + gap, BLOCK);
    this.#probed = this.#chained = at + gap;
    return gap;
  }

  /** Looks up every block that spans `at`. One of them is in step with the index, wherever the match starts. */
  #probe(at: number): void {
    if (!this.#blocksReady) {
      if (this.#doubt <= PATIENCE) return;
      this.indexBlocks();
    }
    const { view } = this.space;
    for (let key = Math.max(this.#probed, at - BLOCK + 1); key <= at; key++) {
      const block = this.#blocks.find(view, key);
      if (block >= 0) this.#consider(at, block + at - key);
    }
    this.#probed = at + 1;
  }

  #resetChains(): void {
    this.#chains.reset(this.space);
    this.#reused.fill(0);
    this.#chainsReady = true;
  }

  #searchChains(at: number, word: number, depth: number): void {
    const { view } = this.space;
    const chains = this.#chains;
    const reused = this.#reused[hashWord(word) >>> 24];
    if (view.getInt32(reused, true) === word) this.#consider(at, reused);
    this.#chainUpTo(at);
    const { entries } = chains;
    let entry = chains.first(word);
    for (let left = depth; left > 0 && entry > 0; left--, entry = entries[entry + 1]) {
      if (view.getInt32(entries[entry], true) === word) this.#consider(at, entries[entry]);
    }
  }

  #chainUpTo(at: number): void {
    if (at <= this.#chained) return;
    if (this.#targetMatching) this.#chains.add(this.space.view, this.#chained, at, 1);
    this.#chained = at;
  }

  /**
   * If the offer copies what the last match copied, the same bytes are in the target too. From there a periodic
   * target takes one copy, where the base may have only short pieces of it.
   */
  #considerRepeat(): void {
    const { plan } = this;
    const lastStart = plan.starts[plan.count];
    const at = Math.max(plan.end, plan.offerStart);
    const repeat = lastStart + plan.offerAddress + (at - plan.offerStart) - plan.addresses[plan.count];
    if (repeat >= lastStart && repeat < plan.end) this.#consider(at, repeat);
  }

  /** Measures the match between `at` and `address` in both directions, and offers it. */
  #consider(at: number, address: number): void {
    const { space, plan } = this;
    const { view } = space;
    const inBase = address < space.start;
    if (address >= at || !(inBase || this.#targetMatching)) return;
    if (plan.offerEnd > 0) {
      if (address - at === plan.offerAddress - plan.offerStart) return;
      // To win, it must go about as far as the best so far.
      const far = plan.offerEnd - at - 5;
      if (far > 0 && view.getInt32(address + far, true) !== view.getInt32(at + far, true)) return;
    }
    // RFC 3284 keeps each copy wholly in the base or wholly in the target.
    const size = space.agreeing(address, at, inBase ? Math.min(space.start - address, space.end - at) : space.end - at);
    if (size < SHORTEST_MATCH) return;
    const literals = at - plan.end;
    const room = Math.min(at - space.start, inBase ? address : address - space.start, literals + size + REACH_BACK);
    const back = space.agreeingBefore(address, at, room);
    if (back > literals) plan.offer(at - literals, at + size, address - literals);
    plan.offer(at - back, at + size, address - back);
    // Where two matches overlap, a boundary in between may spare both of them a size.
    const cut = at + size - LONGEST_UNSIZED;
    if (cut > at - back && cut < plan.end) plan.offer(cut, at + size, address + cut - at);
  }

  #accept(): void {
    const { plan, space } = this;
    const { offerStart: start, offerEnd: end, offerAddress: address } = plan;
    plan.accept();
    if (end - start >= SHORT) {
      // New bytes are worth finding again. Those of a long match can be found where they came from.
      if (this.#chainsReady) this.#chainUpTo(start);
      this.#chained = Math.max(this.#chained, end - SHORTEST_MATCH);
    }
    if (address < 0) return;
    this.#reused[hashWord(space.view.getInt32(start, true)) >>> 24] = address;
    if (address < space.start && (end - start >= ALIGNING || start - address === this.#alignment)) {
      this.#alignment = start - address;
      this.#cursor = address + end - start;
      if (end - start >= CERTAIN) this.#doubt = 0;
    }
  }
}
