import { createReadStream } from 'node:fs';
import { S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';

const [path, Bucket, Key, width] = process.argv.slice(2);
const client = new S3Client({ forcePathStyle: true, requestChecksumCalculation: 'WHEN_REQUIRED' });
await new Upload({ client, queueSize: Number(width), params: { Bucket, Key, Body: createReadStream(path) } }).done();
