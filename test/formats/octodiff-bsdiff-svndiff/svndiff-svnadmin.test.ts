import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { apply, diff } from 'sdsp/svndiff';
import { expect, test } from 'vitest';
import { concat } from '../../../sdk/bytes.ts';
import { lacks } from '../../support/needs.ts';
import { seeded } from '../../support/random.ts';
import { scratch } from '../../support/scratch.ts';
import { edited, repeat, same, splice, text } from './support.ts';

const random = seeded(8);
const first = concat([random.bytes(500_000).map((byte) => 97 + (byte & 15)), repeat('ab', 50_000)]);
const second = edited(first, random, 40, 500);
const none = new Uint8Array();
// The long deletion makes the view leap, which takes windows that make nothing.
const versions = [first, second, splice(second, 70_000, 330_000), text('short'), none, text('again')];
const before = (revision) => versions[revision - 1] ?? none;

const svnadmin = (args, input?) => execFileSync('svnadmin', args, { input, maxBuffer: 2 ** 26 });

/** `svnadmin load` checks each result against the MD5 given here. */
function revisionOf(delta, i) {
  const lines = [
    `Revision-number: ${i + 1}\nProp-content-length: 10\nContent-length: 10\n\nPROPS-END\n`,
    `Node-path: file\nNode-kind: file\nNode-action: ${i === 0 ? 'add' : 'change'}\nText-delta: true`,
    `Text-content-md5: ${createHash('md5').update(versions[i]).digest('hex')}`,
    `Text-content-length: ${delta.length}\nContent-length: ${delta.length}\n\n`,
  ];
  return concat([text(lines.join('\n')), delta, text('\n\n')]);
}

function deltasIn(dump) {
  const headers = dump.toString('latin1').matchAll(/Text-content-length: (\d+)\n(?:.+\n)*?Content-length: (\d+)\n\n/g);
  return [...headers].map(({ 0: header, 1: textLength, 2: length, index }) => {
    const end = index + header.length + Number(length);
    return dump.subarray(end - Number(textLength), end);
  });
}

test.skipIf(lacks('svnadmin')).each([0, 1])(
  'svnadmin loads version %i, and we apply what it dumps',
  async (version) => {
    const repository = join(scratch(), 'repository');
    const ours = await Promise.all(versions.map((target, i) => diff(before(i), target, { version })));
    svnadmin(['create', repository]);
    const dump = concat([text('SVN-fs-dump-format-version: 3\n\n'), ...ours.map(revisionOf)]);
    svnadmin(['load', '--quiet', '--no-flush-to-disk', repository], dump);

    const theirs = deltasIn(svnadmin(['dump', '--quiet', '--deltas', repository]));
    expect(theirs).toHaveLength(versions.length);
    for (const [i, delta] of theirs.entries()) expect(same(await apply(before(i), delta), versions[i])).toBe(true);
    expect(ours[1].length).toBeLessThan(theirs[1].length);
    expect(ours[2].length).toBeLessThan(theirs[2].length);
  },
);
