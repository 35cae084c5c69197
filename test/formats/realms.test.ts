import { runInNewContext } from 'node:vm';
import * as bsdiff from 'sdsp/bsdiff';
import * as diffe from 'sdsp/diffe';
import * as octodiff from 'sdsp/octodiff';
import * as svndiff from 'sdsp/svndiff';
import * as vcdiff from 'sdsp/vcdiff';
import { describe, expect, test } from 'vitest';

const foreign = (bytes) => runInNewContext('Uint8Array').from(bytes);
const [base, target] = [Buffer.from('one\ntwo\n'), Buffer.from('one\nthree\n')];

describe.each(Object.entries({ vcdiff, diffe, bsdiff, svndiff, octodiff }))('%s', (_name, { diff, apply }) => {
  test('takes arrays from another realm, as Jest makes them', async () => {
    const delta = await diff(foreign(base), foreign(target));
    expect(Buffer.from(await apply(foreign(base), foreign(delta)))).toEqual(target);
  });

  test('says how to pass text', async () => {
    await expect(async () => diff('one', target)).rejects.toThrow(/base must be a Uint8Array; encode text/);
  });
});
