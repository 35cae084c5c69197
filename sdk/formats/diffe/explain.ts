import { concat } from '../../bytes.ts';
import { quote } from '../../errors.ts';
import type { DeltaStep } from '../format.ts';
import { countNewlines } from './lines.ts';
import { readScript } from './script.ts';

export function explain(delta: Uint8Array): Iterable<DeltaStep> {
  const steps: DeltaStep[] = [];
  readScript(delta, Number.MAX_SAFE_INTEGER, (start, end, text) => {
    const range = end - start === 1 ? `line ${end}` : `lines ${start + 1} to ${end}`;
    if (text.length === 0) steps.push({ operation: 'delete', detail: range });
    else if (start === end) steps.push({ operation: 'append', detail: `after line ${end}, ${describe(concat(text))}` });
    else steps.push({ operation: 'change', detail: `${range} to ${describe(concat(text))}` });
  });
  return steps;
}

function describe(text: Uint8Array): string {
  const lines = countNewlines(text);
  return `${lines} ${lines === 1 ? 'line' : 'lines'}: ${quote(new TextDecoder().decode(text.subarray(0, 512)))}`;
}
