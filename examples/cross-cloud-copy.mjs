// node cross-cloud-copy.mjs s3://logs/2026 gs://archive/2026
// Credentials come from the usual places of AWS and Google.
import { createService } from 'afs-ts';

const [source, dest] = process.argv.slice(2);
const fs = createService();

const { files, bytes } = await fs.copy(source, dest, { match: '*.avro' });
console.log(`${files} files, ${bytes} bytes`);
