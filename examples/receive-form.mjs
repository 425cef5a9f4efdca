// node receive-form.mjs s3://uploads/incoming
// curl -F photo=@cat.jpg -F other=@unwanted.bin localhost:8080
// Streams the photos of a form to any store, and passes over its other parts.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { createService, StorageError } from 'afs-ts';
import busboy from 'busboy';

const [base] = process.argv.slice(2);
const incoming = createService().scope(base);

async function receive(request) {
  const form = busboy({ headers: request.headers, preservePath: true });
  const uploads = [];
  form.on('file', (field, file, { filename }) => {
    // A part that nobody reads holds up those after it. If it breaks, the form reports that too.
    if (field !== 'photo') return void file.on('error', () => {}).resume();
    // The sender's name could hold anything, but a scope lets none lead out. A directory each keeps equal names apart.
    const upload = incoming.upload(`${randomUUID()}/${filename}`, file);
    upload.catch((error) => form.destroy(error));
    uploads.push(upload);
  });
  await pipeline(request, form);
  return Promise.all(uploads);
}

const server = createServer(async (request, response) => {
  try {
    const objects = await receive(request);
    response.writeHead(201).end(JSON.stringify(objects.map(({ url }) => url)));
  } catch (error) {
    console.error(String(error));
    const isSendersFault = error instanceof StorageError && error.code === 'INVALID_ARGUMENT';
    response.writeHead(isSendersFault ? 400 : 500, { connection: 'close' }).end();
  }
});
server.listen(Number(process.env.PORT ?? 8080), '127.0.0.1', () => console.log('listening'));
