import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createToken } from 'sdsp/relay';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { publisher, until, version, watch } from '../support/harness.ts';
import { scratch } from '../support/scratch.ts';

export const SECRET = 'a secret that is long enough for HS256';
export const ALL = { publish: ['*'], subscribe: ['*'], admin: true };

export function token(options = ALL) {
  return createToken({ secret: SECRET, ...options });
}

export function bearer(text) {
  return text ? { authorization: `Bearer ${text}` } : {};
}

/** Resolves once the response's head has come. Unlike `fetch`, it sends any header, and reads only when asked. */
export async function openRequest(url, { body = undefined, ...options } = {}) {
  const request = httpRequest(url, { agent: false, ...options }).on('error', () => {});
  onTestFinished(() => void request.destroy());
  const [response] = await once(request.end(body), 'response');
  return response.on('error', () => {});
}

/** A response whose `text` grows as it comes. */
export async function openStream(url, options) {
  const response = await openRequest(url, options);
  const stream = {
    status: response.statusCode,
    headers: response.headers,
    text: '',
    ended: new Promise((resolve) => response.on('close', resolve)),
    shows: (pattern) => until(() => stream.text.match(pattern)),
  };
  response.setEncoding('utf8').on('data', (text) => {
    stream.text += text;
  });
  return stream;
}

/** A whole response, with the `code` of the relay's error if it is one. */
export async function call(url, options) {
  const stream = await openStream(url, options);
  await stream.ended;
  const { status, headers, text } = stream;
  const json = /json/.test(headers['content-type']) && text ? JSON.parse(text) : undefined;
  return { status, headers, text, json, code: json?.error?.code };
}

export function put(url, value, headers = {}) {
  return call(url, {
    method: 'PUT',
    body: JSON.stringify(value),
    headers: { 'content-type': 'application/json', ...headers },
  });
}

/** A WebSocket with no SDK on it. `messages` holds the relay's control messages, and `frames` the rest. */
export async function openSocket(url, options = {}, protocol = 'sdsp.v1') {
  const ws = new WebSocket(url.replace('http', 'ws'), protocol, options);
  const socket = {
    ws,
    messages: [],
    frames: [],
    closed: new Promise((resolve) => ws.on('close', resolve)),
    send: (message) => ws.send(JSON.stringify(message)),
    gets: (op, id) => until(() => socket.messages.find((message) => message.op === op && message.id === id)),
  };
  ws.on('message', (data, isBinary) => (isBinary ? socket.frames.push(data) : socket.messages.push(JSON.parse(data))));
  ws.on('error', () => {});
  onTestFinished(() => ws.terminate());
  await once(ws, 'open');
  return socket;
}

/** Sends `text` on a TCP connection and leaves it open. Resolves to what came, once the relay has closed it. */
export function sendRaw(url, text) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  let answer = '';
  socket.write(text);
  socket.on('data', (chunk) => {
    answer += chunk;
  });
  onTestFinished(() => void socket.destroy());
  return new Promise((resolve) => socket.on('close', () => resolve(answer)));
}

/** The value of one line of the metrics, such as `sdsp_connections{binding="sse"}`. */
export async function metric(relay, name, headers = {}) {
  const text = await (await fetch(`${relay.url}/metrics`, { headers })).text();
  const line = text.split('\n').find((candidate) => candidate.startsWith(`${name} `));
  return line && Number(line.slice(name.length));
}

/** The error that a subscriber stops with. */
export async function failureOf(subscriber) {
  await until(() => subscriber.status === 'failed');
  return subscriber.seen.errors.at(-1);
}

/** Publishes a snapshot and then a delta, each awaited by a subscriber before anything else is sent. */
export async function roundTrip(transport, channel = 'c') {
  const subscriber = watch(transport, { channel });
  const source = publisher(transport, { channel });
  for (const n of [0, 1]) {
    await source.publish(version(n));
    await subscriber.reaches(n);
  }
  await Promise.all([source.close(), subscriber.close()]);
  return subscriber.seen.values;
}

export const ROUND_TRIP = [version(0), version(1)];

/** Listens on a free loopback port until the test ends, and resolves to the URL. */
export async function serve(server, scheme = 'http') {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `${scheme}://127.0.0.1:${server.address().port}`;
}

/** A self-signed certificate for 127.0.0.1. Guard the test with `lacks('openssl')`. */
export function certificate() {
  const folder = scratch();
  const [certFile, keyFile] = ['cert.pem', 'key.pem'].map((name) => join(folder, name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=relay'.split(' ');
  execFileSync(
    'openssl',
    [...request, '-addext', 'subjectAltName=IP:127.0.0.1', '-out', certFile, '-keyout', keyFile],
    {
      stdio: 'pipe',
    },
  );
  return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
}

/** The first frame of a text object, with no checksum. */
export function snapshotFrame(text = 'hello') {
  const objectId = '3f2b8c1e-5a4d-4e6f-9b7a-0c1d2e3f4a5b';
  return { objectId, serial: 0, epochVersion: 0, type: 'text/plain', payload: new TextEncoder().encode(text) };
}
