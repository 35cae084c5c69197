// Passes the relay and the votes on to examples/express. sdsp itself needs no configuration.
const service = process.env.SERVICE_URL ?? 'http://127.0.0.1:3000';

export default { server: { proxy: { '^/sdsp/': { target: service, ws: true }, '/votes': service } } };
