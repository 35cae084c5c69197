import { check } from '../core/failure.ts';
import { FORMATS } from '../wire/formats.ts';
import { checkSameFrame, type Frame, headOf, isFreeze, pointOf, serialOf } from '../wire/frame.ts';
import { checkpointOf, type Version } from '../wire/version.ts';
import { judge } from './judge.ts';
import type { Peer, Verdict } from './peer.ts';

function samePlace(one: Frame, other: Frame): boolean {
  return serialOf(one) === serialOf(other) && pointOf(one).objectId === pointOf(other).objectId;
}

/** The one channel of the scripted relay, for the stretches of a case in which the relay simply behaves. */
export class ScriptedLog {
  versions: Version[] = [];
  formats = Object.keys(FORMATS);
  /** The publisher was asked to replace the object. */
  replacing = false;
  /** Befalls the next frame: `lose-frame` and `lose-ack` cut the connection before and after it is stored. Else an error code. */
  fault: string | undefined;
  /** Of objects that are gone. */
  readonly usedIds: unknown[] = [];
  #inDoubt: Frame | undefined;

  get head(): Version | undefined {
    return this.versions.at(-1);
  }

  serve(peer: Peer): void {
    const { op, from, read } = peer.request;
    peer.accept({ head: this.head && headOf(this.head.frame), formats: this.formats });
    if (!this.head || (op === 'publish' && !read)) return;
    const held = this.versions.findIndex(({ frame }) => {
      const { serial, objectId, checksum } = pointOf(frame);
      return (
        serial === from?.serial && objectId === (from.objectId ?? objectId) && checksum === (from.checksum ?? checksum)
      );
    });
    const start = held >= 0 ? held : this.versions.findLastIndex(({ frame }) => !isFreeze(frame));
    if (held < 0) peer.frame(checkpointOf(this.versions[start]), from && from.serial >= 0 ? 'diverged' : undefined);
    for (const { frame } of this.versions.slice(start + 1)) peer.frame(frame);
  }

  publish(frame: Frame): Verdict {
    const { fault } = this;
    this.fault = undefined;
    const { objectId } = pointOf(frame);
    check(!this.usedIds.includes(objectId), 'a new id for a new object', `${objectId} again`, 'PUB-1');
    const stored = this.versions.find((version) => samePlace(version.frame, frame))?.frame;
    const earlier = stored ?? (this.#inDoubt && samePlace(this.#inDoubt, frame) ? this.#inDoubt : undefined);
    if (earlier) checkSameFrame(earlier, frame, 'PUB-7');
    if (fault === 'lose-frame') {
      this.#inDoubt = frame;
      return 'lost';
    }
    if (fault && fault !== 'lose-ack') return { code: fault, message: 'Refused by the case', retryable: false };
    if (!stored) {
      const version = judge(this.head, frame, this.replacing);
      if (serialOf(frame)) this.versions.push(version);
      else this.versions = [version];
      this.replacing = false;
    }
    return fault ? 'lost' : 'accepted';
  }
}
