// sdsp conformance --command "node dist/conformance/adapter/main.js"
import { multipart } from '../../transports/multipart/index.ts';
import { sse } from '../../transports/sse/index.ts';
import { websocket } from '../../transports/websocket/index.ts';
import { serveAdapter } from './serve.ts';

await serveAdapter({ websocket, sse, multipart });
// A case that was cut short may have left a client that is still retrying.
process.exit();
