// AzCopy needs libsecret-1-0.
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { BlobServiceClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { createService } from '../../dist/index.js';
import { bigFile, MB, manyFiles, warm } from '../fixtures.mjs';
import { afs, LINKS, npmFile } from '../lab.mjs';

const TARGETS = { must: 1.1, aim: 1 };
const ON_LINK = { ...TARGETS, limit: (256 * MB) / LINKS.wan.totalRate };

/** An Azurite with the container `bench`, behind `wan` and TLS. `fs` reaches it directly. The peers get a SAS, as AzCopy takes no key. */
async function azurite(lab, variables) {
  const { env, port } = await lab.server('azurite', variables);
  const { AZURE_ACCOUNT: account, AZURE_KEY: key, AZURE_BLOB_ENDPOINT: direct } = env;
  const container = new BlobServiceClient(direct, new StorageSharedKeyCredential(account, key)).getContainerClient(
    'bench',
  );
  await container.create();
  const { search } = new URL(
    await container.generateSasUrl({ permissions: 'racwdl', expiresOn: new Date(Date.now() + 86_400_000) }),
  );
  const endpoint = `${await lab.secureLink(port, 'wan')}/${account}`;
  const program = npmFile('@azure-tools/azcopy-linux/dist/bin/azcopy_linux_amd64');
  chmodSync(program, 0o755);
  return {
    fs: createService({ az: { endpoint: direct, key } }),
    url: (path) => `${endpoint}/bench/${path}${search}`,
    ours: (...ends) => ({
      argv: afs('cp', ...ends),
      env: { AZURE_STORAGE_SERVICE_ENDPOINT: endpoint, AZURE_STORAGE_KEY: key },
    }),
    rclone: (...args) => ({
      argv: ['rclone', ...args],
      env: { RCLONE_AZUREBLOB_SAS_URL: `${endpoint}/bench${search}` },
    }),
    azcopy: (connections, ...args) => ({
      argv: [
        program,
        'copy',
        ...args,
        '--skip-version-check',
        '--check-length=false',
        '--log-level=NONE',
        '--output-level=quiet',
      ],
      env: { AZCOPY_CONCURRENCY_VALUE: String(connections) },
    }),
  };
}

export default [
  {
    id: 'az-up',
    work: 'Azure upload, 256 MB, wan',
    ...ON_LINK,
    async prepare(lab) {
      const file = bigFile(lab.data, 256 * MB);
      const { fs, url, ours, rclone, azcopy } = await azurite(lab, { AZURITE_ON_DISK: '1' });
      const tuning = ['--azureblob-upload-concurrency=16', '--azureblob-disable-checksum'];
      return {
        afs: ours(file.path, 'az://bench/file'),
        peers: {
          AzCopy: azcopy(16, file.path, url('file'), '--from-to=LocalBlob', '--block-size-mb=4'),
          rclone: rclone('copyto', ...tuning, file.path, ':azureblob:bench/file'),
        },
        before: () => Promise.all([warm(file), fs.delete('az://bench/file')]),
        check: async () => file.check(await fs.openURL('az://bench/file')),
      };
    },
  },
  {
    id: 'az-down',
    work: 'Azure download, 256 MB, wan',
    ...ON_LINK,
    async prepare(lab) {
      const file = bigFile(lab.data, 256 * MB);
      const { fs, url, ours, rclone, azcopy } = await azurite(lab);
      await fs.copy(file.path, 'az://bench/file');
      const dest = join(lab.out, 'file');
      return {
        afs: ours('az://bench/file', dest),
        peers: {
          AzCopy: azcopy(16, url('file'), dest, '--from-to=BlobLocal', '--block-size-mb=4'),
          rclone: rclone(
            'copyto',
            '--multi-thread-streams=16',
            '--multi-thread-cutoff=16M',
            ':azureblob:bench/file',
            dest,
          ),
        },
        check: () => file.check(dest),
      };
    },
  },
  {
    id: 'az-small',
    work: '2,000 files of 4 KB to Azure, wan',
    ...TARGETS,
    async prepare(lab) {
      const tree = manyFiles(lab.data, 2000, 4000);
      const { fs, url, ours, rclone, azcopy } = await azurite(lab);
      return {
        afs: ours(tree.path, 'az://bench/tree'),
        peers: {
          AzCopy: azcopy(64, tree.path, url('tree'), '--from-to=LocalBlob', '--recursive', '--as-subdir=false'),
          rclone: rclone(
            'copy',
            '--transfers=64',
            '--checkers=64',
            '--no-check-dest',
            tree.path,
            ':azureblob:bench/tree',
          ),
        },
        before: () => Promise.all([warm(tree), fs.delete('az://bench/tree', { recursive: true })]),
        async check() {
          await fs.copy('az://bench/tree', lab.out);
          tree.check(lab.out);
        },
      };
    },
  },
];
