import { createAssets, createFaker, loadAssets } from '../../faker/index.js';

/** A directory in each kind of store. */
export const ROOTS = {
  file: '/data/',
  mem: 'mem://localhost/data/',
  s3: 's3://bucket/data/',
  gs: 'gs://bucket/data/',
  az: 'az://bucket/data/',
  scp: 'scp://me@host/data/',
  http: 'https://example.com/data/',
};

export const small = (options = {}) => createFaker({ minPartSize: 16, pageSize: 2, ...options });

export async function fakerWith(root, files, options = {}) {
  const fs = small(options);
  await createAssets(fs, root, files);
  fs.calls.length = 0;
  return fs;
}

/** The text of each file under a directory, which may be missing. */
export async function textsOf(fs, url) {
  const assets = (await fs.exists(url)) ? await loadAssets(fs, url) : {};
  return Object.fromEntries(Object.entries(assets).flatMap(([path, { data }]) => (data ? [[path, `${data}`]] : [])));
}

export const codeOf = (promise) =>
  promise.then(
    () => 'success',
    (error) => error.code ?? error,
  );
