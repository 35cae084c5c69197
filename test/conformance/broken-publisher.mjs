// The SDK's adapter, with the fault that its argument names put between the publisher and its transport.
import { serveAdapter } from '../../dist/conformance/adapter/serve.js';
import { websocket } from '../../dist/transports/websocket/index.js';

let sent = 0;
const FAULTS = {
  'skips-serials': { frame: (frame) => ({ ...frame, serial: frame.serial * 2 }) },
  'wrong-checksum': { frame: (frame) => ({ ...frame, checksum: 'crc32:bytes:00000000' }) },
  'fixed-id': { frame: (frame) => ({ ...frame, objectId: '3f2b8c1e-5a4d-4e6f-9b7a-0c1d2e3f4a5b' }) },
  'ignores-head': { info: (info) => ({ ...info, head: undefined }) },
  'changes-on-retry': { frame: (frame) => ({ ...frame, meta: String(sent++) }) },
  'bare-freeze': { frame: (frame) => (frame.frozen ? { ...frame, checksum: undefined } : frame) },
};
const same = (value) => value;
const { frame: changeFrame = same, info: changeInfo = same } = FAULTS[process.argv[2]];

function connect(url, options) {
  const transport = websocket(url, options);
  const publish = (channel, listener) => {
    const attached = (info) => listener.attached(changeInfo(info));
    const publication = transport.publish(channel, { ...listener, attached });
    return { send: (frame) => publication.send(changeFrame(frame)), close: () => publication.close() };
  };
  return { ...transport, publish };
}

await serveAdapter({ websocket: connect });
