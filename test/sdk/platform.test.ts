import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../sdk/limits.ts';
import * as node from '../../sdk/platform/node.ts';
import * as web from '../../sdk/platform/web.ts';

test('browsers and Node have the same functions', () => {
  expect(Object.keys(web).sort()).toEqual(Object.keys(node).sort());
});

test('they agree on checksums, base64 and compression', async () => {
  const property = fc.asyncProperty(fc.uint8Array({ size: 'large' }), async (whole) => {
    const bytes = whole.subarray(1);
    expect(web.crc32(bytes)).toBe(node.crc32(bytes));
    expect(web.toBase64(await web.sha256(bytes))).toBe(node.toBase64(await node.sha256(bytes)));
    expect(node.equalBytes(web.fromBase64(node.toBase64(bytes)), bytes)).toBe(true);
    expect(web.equalBytes(await web.inflate(await node.deflate(bytes), DEFAULT_LIMITS), bytes)).toBe(true);
    expect(node.equalBytes(await node.inflate(await web.deflate(bytes), DEFAULT_LIMITS), bytes)).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

test('they agree on canonical JSON', () => {
  const deep = `${'{"a":['.repeat(500)}${']}'.repeat(500)}`;
  const long = JSON.stringify(['é'.repeat(2_000_000), { a: 1, c: 2 }, { a: 1, b: 2 }, { b: 1, a: 2 }, {}, {}]);
  const examples = [[deep], [long], ['{"10":1,"9":[-0,1e21],"__proto__":"\\ud800\\u2028\\u007f"}']];
  const property = fc.property(fc.json({ stringUnit: 'binary' }), (text) => {
    expect(node.equalBytes(web.encodeCanonical(JSON.parse(text)), node.encodeCanonical(JSON.parse(text)))).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 500, examples });
});

test.each([web, node])('inflating stops at the object limit', async (platform) => {
  const bomb = await node.deflate(new Uint8Array(5_000_000));
  await expect(platform.inflate(bomb, { maxObjectBytes: 1000 })).rejects.toMatchObject({ code: 'limit-exceeded' });
});
