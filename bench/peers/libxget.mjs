import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import xget from 'libxget';

const [url, directory] = process.argv.slice(2);
await pipeline(xget(url, { chunks: 16 }), createWriteStream(join(directory, 'file')));
