import type { MessagePort, Worker } from 'node:worker_threads';
import type { Frame, Transport } from 'sdsp';

/**
 * A transport over a MessagePort, which clones frames as they are, so that they need no encoding. It keeps no log, so
 * its level is `pipe`. For a carrier of bytes or text, `pipe()` from 'sdsp/pipe' does all this for you.
 */
export function portTransport(port: MessagePort | Worker): Transport {
  return {
    level: 'pipe',
    subscribe(channel, listener) {
      let open = true;
      const receive = (message: { channel: string; frame: Frame }): void => {
        if (message.channel === channel) listener.frame(message.frame, message.frame.payload.length);
      };
      // A listener is never called before `subscribe` has returned, nor after `close`.
      queueMicrotask(() => open && listener.attached({}));
      port.on('message', receive);
      return {
        close() {
          open = false;
          port.off('message', receive);
        },
      };
    },
    publish(channel, listener) {
      let open = true;
      queueMicrotask(() => open && listener.attached({}));
      return {
        send(frame) {
          port.postMessage({ channel, frame });
          queueMicrotask(() => open && listener.acknowledged(frame.payload.length));
        },
        close() {
          open = false;
        },
      };
    },
  };
}
