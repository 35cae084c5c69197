import fastJsonPatch from 'fast-json-patch';
import { create } from 'jsondiffpatch';
import { format } from 'jsondiffpatch/formatters/jsonpatch';
import { apply, diff } from 'sdsp/json-patch';
import { expect, test } from 'vitest';
import { canonicalize } from '../../../sdk/json/canonical.ts';
import { feedValues, JSON_FEEDS, lacksData } from '../../support/needs.ts';
import { applyWithPeer, sizeOf } from './support.ts';

const toldTheIds = create({
  objectHash: (item, index) => String(item.id ?? item.UniqueId ?? item.F_OUTAGE_ID ?? item['County Name'] ?? index),
});

test.skipIf(lacksData()).each(JSON_FEEDS)(
  '%s: works both ways with fast-json-patch, and is no larger than jsondiffpatch',
  (feed) => {
    const versions = feedValues(feed);
    let ours = 0;
    let theirs = 0;
    for (let i = 1; i < versions.length; i++) {
      const [base, target] = [versions[i - 1], versions[i]];
      const operations = diff(base, target);
      const results = [
        apply(base, operations),
        applyWithPeer(base, operations),
        apply(base, fastJsonPatch.compare(base, target)),
      ];
      const expected = canonicalize(target);
      expect(results.map((result) => canonicalize(result) === expected)).toEqual([true, true, true]);
      ours += sizeOf(operations);
      theirs += sizeOf(format(toldTheIds.diff(base, target)));
    }
    expect(ours).toBeLessThanOrEqual(theirs);
  },
);
