import { randomUUID } from 'node:crypto';
import { createWriteStream, mkdirSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import S3rver from 's3rver';

const [folder] = process.argv.slice(2);
const server = new S3rver({
  address: '127.0.0.1',
  port: 0,
  silent: true,
  directory: join(folder, 'buckets'),
  configureBuckets: [{ name: 'bucket' }],
});
const { store } = server;

// S3 shows an upload only once all its bytes have come, whereas s3rver writes in place.
store.putObject = async ({ bucket, key, content, metadata }) => {
  const upload = createWriteStream(join(folder, randomUUID()));
  await pipeline(content, upload);
  const path = store.getResourcePath(bucket, key, 'object');
  const md5 = '0'.repeat(32);
  mkdirSync(dirname(path), { recursive: true });
  await store.putMetadata(bucket, key, metadata, md5);
  renameSync(upload.path, path);
  return { size: upload.bytesWritten, md5 };
};

// s3rver takes a range that ends at byte 0 for one with no end.
const getObject = store.getObject.bind(store);
store.getObject = (bucket, key, range) => getObject(bucket, key, range?.end === 0 ? { ...range, end: '0' } : range);

process.on('disconnect', () => process.exit());
process.send((await server.run()).port);
