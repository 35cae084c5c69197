import { EMPTY, encodeUtf8 } from '../../bytes.ts';
import { ByteReader, type ByteSource, blocksOf } from '../shared/reader.ts';
import { WindowMatcher } from './matcher.ts';
import { SourceView } from './source-view.ts';
import { LOOKAHEAD_BYTES, Tracker } from './tracker.ts';
import { encodeWindow, MAGIC, type Version, type Window } from './window.ts';

/** Subversion refuses a larger view. */
const VIEW_BYTES = 102_400;
/** Less than the view, so that content which has moved a little either way is still in it. */
const TARGET_BYTES = 65_536;

/**
 * Windows that make nothing and walk the view from `from` to `to`.
 * Subversion does not skip source bytes between two views: it would read them as the start of the later one.
 */
function* bridge(from: number, to: number): Generator<Window> {
  for (let sourceOffset = from; sourceOffset < to; sourceOffset += VIEW_BYTES) {
    const sourceLength = Math.min(VIEW_BYTES, to - sourceOffset);
    yield { sourceOffset, sourceLength, targetLength: 0, instructions: EMPTY, data: EMPTY };
  }
}

async function* findWindows(source: SourceView, target: ByteSource): AsyncGenerator<Window> {
  let tracker: Tracker | undefined;
  let viewStart = 0;
  let viewEnd = 0;
  /** Where in the source the next window should start, if nothing has moved. */
  let expected = 0;
  for await (const block of blocksOf(target, TARGET_BYTES)) {
    const ahead = await source.slide(viewStart, LOOKAHEAD_BYTES);
    let step = 0;
    if (ahead.length > VIEW_BYTES) {
      tracker ??= new Tracker();
      const found = tracker.locate(block, ahead, viewStart, expected);
      expected = found ?? expected;
      // Unknown content may be inserted or may replace the old. Trailing far behind keeps both within reach.
      const wanted = expected - (found === undefined ? LOOKAHEAD_BYTES / 2 : (VIEW_BYTES - block.length) >> 1);
      step = Math.max(0, Math.min(wanted - viewStart, ahead.length - VIEW_BYTES));
    }
    const view = ahead.subarray(step, step + VIEW_BYTES);
    viewStart += step;
    yield* bridge(viewEnd, viewStart);
    viewEnd = viewStart + view.length;
    const sections = new WindowMatcher(view, block).match(expected - viewStart);
    yield { sourceOffset: viewStart, sourceLength: view.length, targetLength: block.length, ...sections };
    expected += block.length;
  }
}

export async function* encodeWindows(
  base: ByteSource,
  target: ByteSource,
  version: Version,
): AsyncGenerator<Uint8Array> {
  const reader = new ByteReader(base);
  try {
    yield Uint8Array.of(...encodeUtf8(MAGIC), version);
    for await (const window of findWindows(new SourceView(reader), target)) yield encodeWindow(window, version);
  } finally {
    await reader.close();
  }
}
