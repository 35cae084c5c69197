import type { IncomingMessage, ServerResponse } from 'node:http';
import { check, show } from '../core/failure.ts';
import { encodeSequence, SEQUENCE_TYPE } from '../wire/binary.ts';
import { signatureOf } from '../wire/octodiff.ts';
import { refuse } from './http-server.ts';
import type { Host } from './peer.ts';

const KINDS = ['objects', 'sequences', 'redirect', 'missing', 'signatures', 'ranged', 'garbled'];

/** Frames sent with a located one get this long to overtake the fetch. */
const FETCH_DELAY_MS = 50;

/**
 * Serves the locations that cases use, at the relay's origin and at `{{elsewhere}}`:
 * `objects/FRAME`, `sequences/FRAMES`, `redirect/FRAME` to the other origin, and `missing`.
 * For repair: `signatures/FRAME`, `ranged/FRAME`, which serves ranges, and `garbled/FRAME`, which gets them wrong.
 */
export class Store {
  /** The subscriber was told that it may fetch from the other origin. */
  elsewhereAllowed = false;
  #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  /** False if the path is not the store's. */
  serve(response: ServerResponse, { pathname }: URL): boolean {
    const [, kind, names] = pathname.split('/');
    if (!KINDS.includes(kind)) return false;
    const { stage } = this.#host;
    const { range = '' } = response.req.headers;
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(range) ?? [];
    stage.note('←', `GET ${pathname} ${range}`);
    if (kind === 'missing') refuse(response, { code: 'not-found', message: 'No such object', retryable: false });
    else if (kind === 'redirect')
      response.writeHead(302, { Location: `${stage.book.variables.elsewhere}/objects/${names}` }).end();
    else if (kind === 'signatures') response.end(signatureOf(stage.book.entry(names).object));
    else if (first && (kind === 'ranged' || kind === 'garbled')) {
      const { object } = stage.book.entry(names);
      const part = object.subarray(+first, last ? +last + 1 : undefined);
      response.writeHead(206, { 'Content-Range': `bytes ${first}-${+first + part.length - 1}/${object.length}` });
      response.end(kind === 'garbled' ? part.map((byte) => ~byte) : part);
    } else {
      const entries = stage.book.entries(names);
      const body = kind === 'sequences' ? encodeSequence(entries.map(({ frame }) => frame)) : entries[0].object;
      response.writeHead(200, { 'Content-Type': kind === 'sequences' ? SEQUENCE_TYPE : entries[0].type });
      setTimeout(() => response.end(body), FETCH_DELAY_MS);
    }
    return true;
  }

  serveElsewhere(request: IncomingMessage, response: ServerResponse, url: URL): void {
    check(this.elsewhereAllowed, 'no request to an origin that is not allowed', `GET ${show(request.url)}`, 'LOC-2');
    const leaks = [request.url, ...request.rawHeaders].some((text) =>
      text?.includes(this.#host.stage.book.variables.credential),
    );
    check(!leaks, "no token in a request to another origin than the relay's", 'the token', 'LOC-3');
    if (!this.serve(response, url)) response.writeHead(404).end();
  }
}
