// Calls the handler of docs/bundling.md in a bundle, with the environment that a Lambda has.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { createService } from 'afs-ts';

const { s3 } = JSON.parse(process.env.PLACES).options;
delete process.env.AWS_PROFILE;
Object.assign(process.env, {
  AWS_ENDPOINT_URL_S3: s3.endpoint,
  AWS_REGION: s3.region,
  AWS_ACCESS_KEY_ID: s3.credentials.accessKeyId,
  AWS_SECRET_ACCESS_KEY: s3.credentials.secretAccessKey,
});
const fs = createService({ s3 });
const [from, to] = [`s3://bucket/${randomUUID()}`, `s3://bucket/${randomUUID()}`];
await fs.upload(`${from}/a.csv`, 'a');
await fs.upload(`${from}/b.tmp`, 'b');

const { handler } = createRequire(import.meta.url)(process.argv[2]);
assert.equal((await handler({ from, to })).files, 1);
assert.equal(String(await fs.download(`${to}/a.csv`)), 'a');
