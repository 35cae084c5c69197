import { Ajv } from 'ajv';
import { check, parseObject, show } from '../core/failure.ts';
import { readSpecJson } from '../core/spec.ts';
import { checkError } from '../wire/errors.ts';
import type { Event } from './link.ts';

const schema = readSpecJson<{ oneOf: { properties: { op: { const: string } } }[] }>('schemas/relay-message.json');
const OPS = schema.oneOf.map(({ properties }) => properties.op.const);
const fitsSchema = new Ajv({ strictTypes: false }).compile(schema);

/** Reads a relay's control message. One with an unknown `op` gives undefined. */
export function readControl(text: string): Event | undefined {
  const message = parseObject(text, 'a control message');
  check(typeof message.op === 'string', 'a control message with an op', show(message));
  if (!OPS.includes(message.op)) return undefined;
  if (message.op === 'error') checkError(message);
  check(fitsSchema(message) as boolean, 'a message that fits spec/schemas/relay-message.json', show(message));
  return message as Event;
}
