import { expect, test } from 'vitest';
import { runCli, startCli, startRelay } from '../support/cli.ts';
import { folderWith, record, SAVED_AS, sharedRelay, until } from './support.ts';

const relay = sharedRelay();
const publish = (channel, args, options) => runCli(['publish', relay.url, channel, ...args], options);
const current = (channel) => fetch(`${relay.url}/channels/${channel}`);
const table = (changed) =>
  Array.from({ length: 400 }, (_, id) => ({ id, name: `row ${id === changed ? 'ñ' : id * id}` }));

test.each([
  ['json-patch', 'sse'],
  ['diffe', 'multipart'],
  ['x-bsdiff', 'websocket'],
  ['svndiff', 'sse,websocket'],
])('--format %s travels over %s', async (format, transport) => {
  const files = {
    'a.json': `${JSON.stringify(table(1), null, 1)}\n`,
    'b.json': `${JSON.stringify(table(2), null, 1)}\n`,
  };
  const subscriber = startCli(['subscribe', relay.url, format, '--transport', transport]);
  await subscriber.prints('stderr', /is empty/);
  const flags = ['--format', format, '--transport', transport, '--checksum', 'sha256', '--freeze'];
  const { code, stderr } = await publish(format, ['a.json', 'b.json', ...flags], { cwd: folderWith(files) });
  expect([code, stderr]).toEqual([0, expect.stringContaining('"b.json": serial 1, delta')]);
  expect((await subscriber.exited).stdout).toBe(`${JSON.stringify(table(1))}\n${JSON.stringify(table(2))}\n`);
});

test('JSON gives the same value however it was saved, and keeps its digits', async () => {
  const text = '{\n "name": "ñ😀",\n "id": 9007199254740993\n}\n';
  const files = Object.fromEntries(Object.entries(SAVED_AS).map(([name, save]) => [`${name}.json`, save(text)]));
  const subscriber = startCli(['subscribe', relay.url, 'saved']);
  await subscriber.prints('stderr', /is empty/);
  expect((await publish('saved', [...Object.keys(files), '--freeze'], { cwd: folderWith(files) })).code).toBe(0);
  const lines = (await subscriber.exited).stdout.trimEnd().split('\n');
  expect(new Set(lines)).toEqual(new Set(['{"name":"ñ😀","id":9007199254740993}']));
});

test('JSON Lines give the same versions however they were saved', async () => {
  const lines = ['1', '{"a":"ñ😀"}', '[9007199254740993]'];
  const files = Object.fromEntries(
    Object.entries(SAVED_AS).map(([name, save]) => [name, save(`${lines.join('\n')}\n`)]),
  );
  const seen = await record(relay.url, 'lines');
  expect((await publish('lines', ['--lines', ...Object.keys(files)], { cwd: folderWith(files) })).code).toBe(0);
  const all = Object.keys(files).flatMap(() => lines);
  await until(() => seen.length === all.length);
  expect(seen).toEqual(all);
});

test('stdin is published as it comes, up to a bad line', async () => {
  const seen = await record(relay.url, 'stdin');
  const { child, exited } = startCli(['publish', relay.url, 'stdin', '-']);
  child.stdin.write('{"n":0}\n');
  await until(() => seen.length);
  const many = Array.from({ length: 600 }, (_, n) => `{"n":${n + 1}}`);
  child.stdin.write(`${many.join('\n')}\n\n{"n": oops}\n{"n":-1}\n`);
  const { code, stderr } = await exited;
  expect(code).toBe(1);
  expect(stderr).toMatch(/Published 601 versions.*\nsdsp: stdin, line 603, column 7: .*\[invalid-json\]\n$/);
  await until(() => seen.length === 601);
  expect(seen.slice(1)).toEqual(many);
});

test.each([
  ['text', Buffer.from('\ufeffñ\r\nno newline'), 'text/plain'],
  ['latin', Buffer.from('caf\xe9', 'latin1'), 'application/octet-stream'],
  ['empty', Buffer.alloc(0), 'text/plain'],
])('a %s file travels as its exact bytes', async (name, bytes, type) => {
  await publish(name, [name], { cwd: folderWith({ [name]: bytes }) });
  const response = await current(name);
  expect(response.headers.get('content-type')).toContain(type);
  expect(Buffer.from(await response.arrayBuffer())).toEqual(bytes);
});

test.each([
  ['{\r\n "a": 1,\r\n}', [], /"bad.json", line 3, column 1: invalid JSON: .*no comma.*\[invalid-json\]/],
  [Buffer.from('[\n"caf\xe9"]', 'latin1'), [], /"bad.json", line 2 is not UTF-8/],
  ['[\n 9007199254740993]', ['-f', 'json-patch'], /"bad.json": The number 9007199254740993 at line 2, column 2/],
  ['"text"', ['--schema', 'schema.json'], /"bad.json": .* must be array.*\[schema-violation\]/],
  [
    `[${'1,'.repeat(99)}1]`,
    ['--max-object-bytes', '100', '--type', 'application/json'],
    /"bad.json" is over .*--max-object-bytes/,
  ],
])('a refused file stops those after it: %#', async (content, flags, message) => {
  const cwd = folderWith({ 'a.json': '[1]', 'bad.json': content, 'c.json': '[3]', 'schema.json': '{"type":"array"}' });
  const { code, stderr } = await publish('refused', ['a.json', 'bad.json', 'c.json', ...flags], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(message)]);
  expect(await (await current('refused')).text()).toBe('[1]');
});

test('a missing file is named safely, before anything is published', async () => {
  const { code, stderr } = await publish('missing', ['a', 'b\x1b[2J\x9b'], { cwd: folderWith({ a: 'a' }) });
  expect([code, stderr]).toEqual([
    1,
    'sdsp: Cannot read "b\\u001b[2J\\u009b": no such file or directory [not-found]\n',
  ]);
  expect((await current('missing')).status).toBe(404);
});

test('a frozen channel takes a new object only with --replace', async () => {
  const options = { cwd: folderWith({ a: 'first', b: 'second' }) };
  await publish('frozen', ['a', '--freeze'], options);
  expect((await publish('frozen', ['b'], options)).stderr).toMatch(/--replace \[frozen\]/);
  await publish('frozen', ['b', '--replace', '--type', 'text/csv'], options);
  const response = await current('frozen');
  expect([await response.text(), response.headers.get('content-type')]).toEqual([
    'second',
    expect.stringContaining('text/csv'),
  ]);
});

test('gives up on a relay that goes away, and on one that is not there', async () => {
  const doomed = await startRelay();
  const seen = await record(doomed.url, 'gone');
  const publisher = startCli(['publish', doomed.url, 'gone', '-', '--timeout', '3s']);
  publisher.child.stdin.write('1\n');
  await until(() => seen.length);
  await doomed.kill('SIGTERM');
  const late = runCli(['publish', doomed.url, 'gone', '-'], { input: '2\n' });
  for (const { code, stderr } of [await publisher.exited, await late]) {
    expect([code, stderr]).toEqual([1, expect.stringMatching(/sdsp: Gave up after .*ECONNREFUSED.*\[timeout\]\n$/)]);
  }
});
