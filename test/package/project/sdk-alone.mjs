// The smallest app that uses the AWS SDK, against whose bundle ours is measured.
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';

export const handler = (input) => new S3Client().send(new GetObjectCommand(input));
