// Uses every store and format, as each loads its dependencies on first use. PLACES is from test/package/servers.mjs.
const assert = require('node:assert/strict');
const { randomBytes, randomUUID } = require('node:crypto');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

/** Each holds "text". Reading them takes XXH64, XXH32 and a table of characters. */
const PACKED = {
  'a.zst': '28b52ffd04582100007465787452afcc88',
  'a.lz4': '04224d186440a70400008074657874000000006bffdb98',
  'a.zip':
    '504b03041400000000000000215cc7a78b3b0400000004000000010000008274657874504b010214031400000000000000215cc7a78b3b040000000400000001000000000000000000000080010000000082504b050600000000010001002f000000230000000000',
};

async function visitStore(fs, dir) {
  const data = randomBytes(100_000);
  await fs.upload(`${dir}/a.bin`, data);
  for (const archive of ['a.zip/zip', 'a.tar.gz/tar']) {
    await fs.copy(`${dir}/a.bin`, `${dir}/${archive}://localhost/a.bin`);
    assert.ok(data.equals(await fs.download(`${dir}/${archive}://localhost/a.bin`)));
  }
}

async function unpack(fs, dir) {
  for (const [name, hex] of Object.entries(PACKED)) {
    await fs.upload(`${dir}/${name}`, Buffer.from(hex, 'hex'));
    await fs.copy(`${dir}/${name}`, `${dir}/from-${name}/`, { extract: true });
    const [file] = await fs.list(`${dir}/from-${name}/`);
    assert.equal(`${file.name}: ${await fs.download(file)}`, name === 'a.zip' ? 'é: text' : 'a: text');
  }
}

/** So many small files start the worker thread, whose file a bundle lacks. */
async function copyMany(fs, dir) {
  for (let index = 0; index < 150; index++) await fs.upload(`mem://tour/many/${index}.txt`, 'text');
  assert.equal((await fs.copy('mem://tour/many', `${dir}/many`)).files, 150);
  assert.equal((await fs.copy(`${dir}/many`, `${dir}/some`, { match: '1*.txt' })).files, 61);
}

exports.tour = async ({ createService, StorageError }) => {
  const { options, roots } = JSON.parse(process.env.PLACES);
  const fs = createService({ ...options, retries: 0 });
  const disk = mkdtempSync(join(tmpdir(), 'afs-tour-'));
  try {
    for (const root of [disk, 'mem://tour', ...roots]) {
      const dir = `${root}/${randomUUID()}`;
      await visitStore(fs, dir);
      await assert.rejects(fs.stat(`${dir}/b`), (error) => error instanceof StorageError && error.code === 'NOT_FOUND');
    }
    await unpack(fs, disk);
    await copyMany(fs, disk);
    const image = `s3://bucket/${randomUUID()}.PNG`;
    await fs.upload(image, '');
    assert.equal((await fs.stat(image)).contentType, 'image/png');
    assert.match(await fs.sign(image), /X-Amz-Signature=/);
    // This needs Azure's SDK, an optional peer that is not installed.
    await assert.rejects(fs.sign('az://container/a'), { code: 'UNSUPPORTED', message: /npm install @azure/ });
  } finally {
    await fs.close();
    rmSync(disk, { recursive: true });
  }
};
