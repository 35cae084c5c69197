import { figure, isMet, type Target } from './report.ts';

const LABELS = 430;
const BARS = 330;
const ROW = 28;
/** The axis is logarithmic, from half the target to eight times as good. */
const OCTAVES = { from: -1, to: 3 };

function xOf(margin: number): number {
  const octave = Math.min(Math.max(Math.log2(margin), OCTAVES.from), OCTAVES.to);
  return LABELS + ((octave - OCTAVES.from) / (OCTAVES.to - OCTAVES.from)) * BARS;
}

function text(x: number, y: number, anchor: string, words: string): string {
  return `<text x="${x.toFixed(1)}" y="${y}" text-anchor="${anchor}">${words.replace(/[<&]/g, (mark) => `&#${mark.charCodeAt(0)};`)}</text>`;
}

/** An SVG with a bar for each target: to the right as far as the result is better than it, and to the left if worse. */
export function chart(targets: readonly Target[]): string {
  const [width, height] = [LABELS + BARS + 170, targets.length * ROW + 52];
  const bars = targets.flatMap((target, at) => {
    const { measure, ratio, bound, limit } = target;
    const [start, end] = [xOf(1), xOf(bound === 'most' ? limit / ratio : ratio / limit)].sort((a, b) => a - b);
    const y = 36 + at * ROW;
    return [
      text(LABELS - 8, y + 14, 'end', measure),
      `<rect x="${start.toFixed(1)}" y="${y}" width="${Math.max(end - start, 2).toFixed(1)}" height="18" fill="${isMet(target) ? '#1a7f64' : '#c2410c'}"/>`,
      text(end + 8, y + 14, 'start', `${figure(ratio)}× (at ${bound} ${limit}×)`),
    ];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328" role="img">`,
    '<title>Each result against its target</title>',
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...[1, 2, 4, 8].map((margin) => text(xOf(margin), 20, 'middle', margin === 1 ? 'target' : `${margin}× better`)),
    `<path d="M${xOf(1)} 28V${height - 14}" stroke="#59636e"/>`,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
