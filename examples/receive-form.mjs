// node receive-form.mjs s3://uploads/incoming
// curl -F photo=@cat.jpg -F other=@unwanted.bin localhost:8080
// Streams the photos of a form to any store, and passes over its other parts.
import { randomUUID } from 'node:crypto';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { createService } from 'afs-ts';
import busboy from 'busboy';

const [base] = process.argv.slice(2);
const fs = createService();

async function receive(request) {
  const form = busboy({ headers: request.headers });
  const uploads = [];
  form.on('file', (field, file) => {
    // A part that nobody reads holds up those after it. If it breaks, the form reports that too.
    if (field !== 'photo') return void file.on('error', () => {}).resume();
    // The name is ours: the sender's could hold anything.
    const upload = fs.upload(`${base}/${randomUUID()}`, file);
    upload.catch((error) => form.destroy(error));
    uploads.push(upload);
  });
  await pipeline(request, form);
  return Promise.all(uploads);
}

const server = createServer(async (request, response) => {
  try {
    const objects = await receive(request);
    response.writeHead(201).end(JSON.stringify(objects.map(({ name }) => name)));
  } catch (error) {
    console.error(String(error));
    response.writeHead(500, { connection: 'close' }).end();
  }
});
server.listen(Number(process.env.PORT ?? 8080), '127.0.0.1', () => console.log('listening'));
