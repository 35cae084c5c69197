import { randomBytes } from 'node:crypto';
import type { Book } from './book.ts';
import { clip } from './failure.ts';
import type { StepKind } from './step.ts';

const TRANSCRIPT_LINES = 30;

/** A name of 33 bytes that nobody else uses. */
export function freshChannel(): string {
  return `sdsp-conformance-${randomBytes(8).toString('hex')}`;
}

/** What one run of a case has, whatever the target. */
export class Stage {
  readonly book: Book;
  readonly binding: string;
  readonly timeoutMs: number;
  /** The last messages, oldest first. */
  readonly transcript: string[] = [];
  /** What the target's process has written during the case. */
  stderr = (): string[] => [];
  #cleanups: (() => unknown)[] = [];

  constructor(book: Book, binding: string, timeoutMs: number) {
    this.book = book;
    this.binding = binding;
    this.timeoutMs = timeoutMs;
  }

  note(direction: '→' | '←', text: string): void {
    // Hidden before it is clipped, which could leave half of a token.
    const hidden = text.replace(/("token":"|access_token=)[^"& ]+/g, '$1…');
    if (this.transcript.push(`${direction} ${clip(hidden)}`) > TRANSCRIPT_LINES) this.transcript.shift();
  }

  defer(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  async clear(): Promise<void> {
    await Promise.allSettled(this.#cleanups.splice(0).map(async (cleanup) => cleanup()));
  }
}

export interface Scene {
  /** Called after the last step, for faults that no step was waiting to see. */
  finish(): Promise<void>;
}

/** Something under test. */
export interface Target<S extends Scene = Scene> {
  /** Which folder of cases applies. */
  suite: 'relay' | 'client';
  steps: Record<string, StepKind<S>>;
  /** What it can do, on each binding that it is tested on. */
  bindings: Map<string, { capabilities: Set<string>; variables: Record<string, string> }>;
  enter(stage: Stage): Promise<S>;
  close(): Promise<void>;
}
