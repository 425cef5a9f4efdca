import { InvalidArgumentError } from 'commander';
import type { AzOptions, GsOptions, Modifier, ReadOptions, S3Options, WriteOptions } from '../../index.js';
import { type FlagGroup, flag, UsageError } from '../command.js';
import { asUsage } from '../operands.js';
import { date, integer, mode, pairs, size } from './values.js';

export const reading: FlagGroup<ReadOptions> = {
  title: 'Reading',
  flags: [
    flag(
      '--chunks <n>',
      'the most connections for one file (default: adaptive, up to 16, or 64 for a bucket)',
      integer(1),
    ),
    flag('--chunk-size <size>', 'bytes in one request (default: adaptive)', size),
    flag('--read-ahead <size>', 'bytes fetched ahead of the destination (default: 64M)', size),
  ],
  options: ({ chunks, chunkSize, readAhead }: ReadOptions) => ({ chunks, chunkSize, readAhead }),
};

export const range: FlagGroup<ReadOptions> = {
  title: 'Reading',
  flags: [
    flag('--start <size>', 'begin at this byte; a negative one counts from the end', position),
    flag('--size <size>', 'read at most this much', size),
  ],
  options: ({ start, size }: ReadOptions) => ({ start, size }),
};

interface ContentFlags {
  checksum?: string;
  replace?: Record<string, string>;
  var?: Record<string, string>;
}

export const content: FlagGroup<Pick<ReadOptions, 'checksum' | 'modify'>> = {
  title: 'Content',
  flags: [
    flag('--checksum <digest>', 'fail unless the source has it: sha256:HEX, or md5, sha1, sha512', checksum),
    flag('--replace <from=to>', 'replace text on the way; write \\= for = in FROM', pairs),
    flag('--var <name=value>', 'fill in ${name}, %{name} and :{name} on the way', pairs),
  ],
  async options({ checksum, replace: replacements, var: variables }: ContentFlags) {
    if (!replacements && !variables) return { checksum };
    const { replace, template } = await import('../../src/modifiers/index.js');
    const modify: Modifier[] = [];
    if (replacements) modify.push(asUsage(() => replace(replacements), '--replace'));
    if (variables) modify.push(asUsage(() => template(variables), '--var'));
    return { checksum, modify };
  },
};

type WritingFlags = WriteOptions &
  Pick<GsOptions, 'storageClass'> &
  Pick<S3Options, 'acl' | 'checksumAlgorithm'> & {
    encryption?: 's3' | 'kms';
    kmsKey?: string;
    encryptionKeyFile?: string;
  };

/** The flags that are options of a write under the same names. */
export const WRITE_OPTIONS = [
  'mode',
  'contentType',
  'contentEncoding',
  'cacheControl',
  'contentDisposition',
  'contentLanguage',
  'expires',
  'metadata',
  'tags',
  'ifAbsent',
  'ifVersion',
  'partSize',
  'reproducible',
  'compressionLevel',
] as const;

/** The stores whose own options the flags of a write can set. */
export const BUCKET_OPTIONS = ['s3', 'gs', 'az'];

export const writing: FlagGroup<WriteOptions> = {
  title: 'Writing',
  flags: [
    flag('--mode <octal>', 'permission bits', mode),
    flag('--content-type <type>', "the media type (default: the source's, or by extension)"),
    flag('--content-encoding <name>', 'how the stored bytes are encoded, such as gzip'),
    flag('--cache-control <value>', 'the Cache-Control to store'),
    flag('--content-disposition <value>', 'the Content-Disposition to store'),
    flag('--content-language <tag>', 'the Content-Language to store'),
    flag('--expires <date>', 'the Expires to store, such as 2030-01-31T12:00:00Z', date),
    flag('--metadata <name=value>', 'metadata to store', pairs),
    flag('--tags <name=value>', 'a tag to store', pairs),
    flag('--storage-class <name>', 's3, gs, az: the storage class or access tier'),
    flag('--acl <name>', 's3: a canned ACL'),
    flag('--encryption <type>', 's3: who holds the key').choices(['s3', 'kms']),
    flag('--kms-key <id>', 's3, gs: the KMS key to encrypt with'),
    flag('--checksum-algorithm <name>', 's3: a checksum to keep: CRC32, CRC32C, CRC64NVME, SHA1 or SHA256'),
    flag('--if-absent', 'fail if the file is there'),
    flag('--if-version <version>', 'fail unless the file has this version, as "afs stat" shows it'),
    flag('--part-size <size>', 'bytes in one part of an upload', size),
    flag('--reproducible', 'for an archive: equal content gives equal bytes'),
    flag('--compression-level <n>', 'for an archive: 0 (none) to 9, or 1 to 19 for zstd', integer(0)),
  ],
  options(flags: WritingFlags, { args }) {
    const { storageClass, acl, checksumAlgorithm, kmsKey, encryption: type = kmsKey ? 'kms' : undefined } = flags;
    if ((type === 's3' && kmsKey) || (type && flags.encryptionKeyFile)) {
      throw new UsageError('--encryption s3, --kms-key and --encryption-key-file exclude each other');
    }
    const encrypted = type && { encryption: type === 'kms' ? { type, keyId: kmsKey } : { type } };
    const given = Object.fromEntries(WRITE_OPTIONS.map((name) => [name, flags[name]]));
    // The classes of gs and az are closed lists, which would refuse one that is meant for another store.
    const scheme = args.at(-1)?.split(':')[0]?.toLowerCase();
    const gs = scheme === 'gs' ? { storageClass, kmsKeyName: kmsKey } : {};
    const az = scheme === 'az' ? { tier: storageClass as AzOptions['tier'] } : {};
    return { ...given, s3: { storageClass, acl, checksumAlgorithm, ...encrypted }, gs, az };
  },
};

function position(text: string): number {
  if (/^-[0.]+(?![\d.])/.test(text)) throw new InvalidArgumentError('It must count at least one byte from the end');
  return text.startsWith('-') ? -size(text.slice(1)) : size(text);
}

function checksum(text: string): string {
  if (/^\w+:\S+$/.test(text)) return text;
  throw new InvalidArgumentError('It must name its algorithm, as in sha256:HEX');
}
