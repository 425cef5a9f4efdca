import { randomUUID } from 'node:crypto';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';

/** The `s3` option for a running Ceph or Swift. */
export function s3Options({ env }) {
  return {
    endpoint: env.S3_ENDPOINT,
    region: env.S3_REGION,
    credentials: { accessKeyId: env.S3_ACCESS_KEY_ID, secretAccessKey: env.S3_SECRET_ACCESS_KEY },
  };
}

/** The same, as the variables that the command reads. */
export function s3Environment({ env }) {
  return {
    AWS_ENDPOINT_URL: env.S3_ENDPOINT,
    AWS_REGION: env.S3_REGION,
    AWS_ACCESS_KEY_ID: env.S3_ACCESS_KEY_ID,
    AWS_SECRET_ACCESS_KEY: env.S3_SECRET_ACCESS_KEY,
  };
}

export const s3Client = (server) => new S3Client({ ...s3Options(server), forcePathStyle: true });

export async function createBucket(server, name = `test-${randomUUID()}`) {
  const client = s3Client(server);
  await client.send(new CreateBucketCommand({ Bucket: name }));
  client.destroy();
  return name;
}
