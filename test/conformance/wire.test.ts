import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sample } from '../../conformance/core/content.ts';
import { readSpecJson } from '../../conformance/core/spec.ts';
import { decodeFrame, encodeFrame } from '../../conformance/wire/binary.ts';
import { sealBinary, unseal } from '../../conformance/wire/envelope.ts';
import { FORMATS } from '../../conformance/wire/formats.ts';
import { checkSameFrame } from '../../conformance/wire/frame.ts';
import { fromJson } from '../../conformance/wire/json.ts';
import { readParts } from '../../conformance/wire/multipart.ts';
import { everyInstruction } from '../../conformance/wire/vcdiff-write.ts';
import { lacks } from '../support/needs.ts';
import { scratch } from '../support/scratch.ts';

const golden = readSpecJson('golden/frames.json');
const malformed = readSpecJson('golden/malformed.json');

test.for(golden.frames)('the golden frame $name is read and written', ({ json, binary, pipeBinary, pipeText }) => {
  const frame = fromJson(json);
  checkSameFrame(frame, decodeFrame(Buffer.from(binary, 'hex')));
  checkSameFrame(frame, unseal(Buffer.from(pipeText)).frame);
  expect(encodeFrame(frame).toString('hex')).toBe(binary);
  expect(sealBinary('scores', frame).toString('hex')).toBe(pipeBinary);
});

test('every malformed golden frame is refused', () => {
  for (const { name, binary } of malformed.binary)
    expect(() => decodeFrame(Buffer.from(binary, 'hex')), name).toThrow();
  for (const { name, json } of malformed.json) expect(() => fromJson(json), name).toThrow();
});

test('parts are read from single bytes, with a preamble and an end', async () => {
  const part = (body) => `--b\r\nContent-Type: a/b\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}\r\n`;
  async function* bytes() {
    for (const byte of Buffer.from(`preamble\r\n${part('€\r\n')}${part('')}--b--\r\n`)) yield Buffer.of(byte);
  }
  const bodies = [];
  for await (const { payload } of readParts(bytes(), 'b')) bodies.push(payload.toString());
  expect(bodies).toEqual(['€\r\n', '']);
});

test.skipIf(lacks('xdelta3'))('xdelta3 agrees with the deltas that the cases send, and the runner with its', () => {
  const [base, next] = [0, 1].map((serial) => sample('application/octet-stream', 'a', serial));
  const source = join(scratch(), 'base');
  writeFileSync(source, base);
  const xdelta3 = (flags, input) => execFileSync('xdelta3', [...flags, '-c', '-s', source], { input });
  expect(xdelta3(['-d'], FORMATS.vcdiff.diff(base, next))).toEqual(next);
  expect(xdelta3(['-d'], everyInstruction(base))).toEqual(FORMATS.vcdiff.apply(base, everyInstruction(base)));
  expect(FORMATS.vcdiff.apply(base, xdelta3(['-e', '-S', 'none'], next))).toEqual(next);
});
