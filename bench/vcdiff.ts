import { apply, diff } from '../sdk/formats/vcdiff/index.ts';
import { type Feed, meanSize } from './feeds.ts';
import { geomean, meanLength, overPairs, race, verifyTargets } from './measure.ts';
import { ablyDecode, type Codec, fossil, xdeltaProgram, xdeltaWasm, zstd } from './peer-codecs.ts';
import type { Figures, Report } from './report.ts';

/** The encoder indexes only what a change needs and keeps nothing, so a publisher's diff is the one-off diff. */
const ENCODE = 'encode, sdsp';
const DECODE = 'decode, sdsp';
const ABLY = 'decode, @ably/vcdiff-decoder';
const XDELTA = 'xdelta3 -9 -S none -A -n';

function sizesOf(feed: Feed, codecs: Record<string, Codec>): Figures {
  const { name, versions } = feed;
  const sizes: Figures = { 'the whole object': meanSize(feed) };
  for (const [label, codec] of Object.entries(codecs)) {
    const deltas = overPairs(versions, (base, target) => codec.diff(base, target).slice());
    const targets = overPairs(versions, (base, { length }, at) => codec.apply(base, deltas[at], length).slice());
    verifyTargets(targets, versions, `${label} on ${name}`);
    sizes[label] = meanLength(deltas);
  }
  return sizes;
}

/** In MB of new object a second. */
async function speedsOf(feed: Feed, peers: Record<string, Codec>): Promise<Figures> {
  const { name, versions } = feed;
  const deltas = overPairs(versions, (base, target) => diff(base, target));
  verifyTargets(
    overPairs(versions, (base, _target, at) => ablyDecode(deltas[at], base)),
    versions,
    `Ably's decoder on ${name}`,
  );
  // No result is kept, as none is in use.
  const pass = (step: (base: Uint8Array, target: Uint8Array, at: number) => unknown) => (): void => {
    for (let at = 1; at < versions.length; at++) step(versions[at - 1], versions[at], at - 1);
  };
  const times = await race({
    [ENCODE]: pass((base, target) => diff(base, target)),
    ...Object.fromEntries(
      Object.entries(peers).map(([label, codec]) => [
        `encode, ${label}`,
        pass((base, target) => codec.diff(base, target)),
      ]),
    ),
    [DECODE]: pass((base, _target, at) => apply(base, deltas[at])),
    [ABLY]: pass((base, _target, at) => ablyDecode(deltas[at], base)),
  });
  const megabytes = (meanSize(feed) * deltas.length) / 1e6;
  return Object.fromEntries(Object.entries(times).map(([label, ms]) => [label, megabytes / (ms / 1000)]));
}

export async function benchVcdiff(feeds: readonly Feed[], report: Report): Promise<void> {
  const program = xdeltaProgram();
  const native = zstd();
  const peers = {
    'xdelta3-wasm': await xdeltaWasm(),
    ...(native && { 'zstd-napi level 3': native }),
    'fossil-delta': await fossil(),
  };
  const decode: Codec['apply'] = (base, delta) => apply(base, delta);
  const codecs = {
    sdsp: { diff, apply: decode },
    ...(program && { [XDELTA]: { diff: program, apply: decode } }),
    ...peers,
  };
  const size = report.byFeed(
    'Delta size, mean bytes per update',
    feeds,
    feeds.map((feed) => sizesOf(feed, codecs)),
  );
  const speeds: Figures[] = [];
  for (const feed of feeds) speeds.push(await speedsOf(feed, peers));
  const speed = report.byFeed('VCDIFF speed, MB of new object per second', feeds, speeds);

  if (program) {
    report.target('VCDIFF size, against xdelta3 -9', geomean(size('sdsp', XDELTA)), 'most', 1);
    report.target('VCDIFF size on the worst feed', Math.max(...size('sdsp', XDELTA)), 'most', 1.1);
  } else report.skipped('size against xdelta3 (apt-get install xdelta3)');
  report.target('Encoding speed, against xdelta3-wasm', geomean(speed(ENCODE, 'encode, xdelta3-wasm')), 'least', 3);
  if (native)
    report.target('Encoding speed, against zstd-napi', geomean(speed(ENCODE, 'encode, zstd-napi level 3')), 'least', 1);
  else report.skipped('zstd-napi (run npm install in bench/peers, which needs a C++ compiler)');
  report.target('Decoding speed, against @ably/vcdiff-decoder', geomean(speed(DECODE, ABLY)), 'least', 10);
}
