import { existsSync } from 'node:fs';
import { type ObjectEvent, parseUrl } from '../../index.js';
import { type GrabOptions, grab, parseSource } from '../../src/grab/index.js';
import { defineCommand, type FlagGroup, flag, UsageError } from '../command.js';
import { reading } from '../flags/content.js';
import { HEADER_FLAG, headerOptions, netrc } from '../flags/headers.js';
import { selection } from '../flags/selection.js';
import { CONCURRENCY_FLAG, OVERWRITE_FLAG, UNSAFE_LINKS_FLAG } from '../flags/transfer.js';
import { integer } from '../flags/values.js';
import { plural } from '../format.js';
import { asUsage, toUrl } from '../operands.js';
import { objectRecord } from '../output.js';
import { reportObjects, reportResult } from '../report.js';

type GettingFlags = GrabOptions & GrabOptions['git'] & GrabOptions['oci'];

const getting: FlagGroup<GrabOptions> = {
  title: 'Flags',
  flags: [
    flag('-c, --checksum <digest>', 'of the download: a SHA-256, or md5:, sha1:, sha512:HEX, or file:URL'),
    flag('--no-extract', 'keep an archive as it is'),
    UNSAFE_LINKS_FLAG,
    OVERWRITE_FLAG,
    CONCURRENCY_FLAG,
    flag('--keep-repository', 'git, hg: deliver .git or .hg too'),
    flag('--depth <n>', 'git: commits of history; 0 for all (default: 1)', integer(0)),
    flag('--no-sparse', 'git: fetch all files, also for a //subdir'),
    flag('--ssh-to-https', 'git: use HTTPS in place of an SSH address'),
    flag('--plain-http', 'oci: speak HTTP to the registry'),
    flag('--platform <os/arch>', "oci: what to take from an index (default: this machine's)"),
  ],
  options(flags: GettingFlags) {
    const { checksum, extract, unsafeLinks, overwrite, concurrency, keepRepository } = flags;
    const { depth, sparse, sshToHttps, plainHttp, platform } = flags;
    const general = { checksum, extract, unsafeLinks, overwrite, concurrency, keepRepository };
    return { ...general, git: { depth, sparse, sshToHttps }, oci: { plainHttp, platform } };
  },
};

export default defineCommand<{ header?: string[] }, GrabOptions>({
  summary: 'Get a repository, an artifact or a download from one string, and unpack it',
  operands: '<source> [dest]',
  flags: [HEADER_FLAG],
  groups: [getting, selection, reading, netrc],
  examples: [
    'afs get "github.com/user/repo//modules/vpc?ref=v1.0.0" ./vpc',
    'afs get example.com/tool.tar.gz ./tool -c file:example.com/SHA256SUMS',
    'afs get oci://ghcr.io/user/models:v2 s3://bucket/models/',
  ],
  async run({ fs, output, args: [from, to = '.'], flags, options }) {
    const { url, protocol } = asUsage(() => parseSource(from, options));
    if (protocol === 'http' && existsSync(from))
      output.warn(`${from} is taken for a web address; for the local one, write ./${from}`);
    const dest = toUrl(to);
    const web = url.replace(/^oci:/, 'https:');
    const source = headerOptions('--header', flags.header, /^https?:/.test(web) ? [web] : []);
    const access = { source, credentials: credentialsOfEnvironment() };
    // A repository or an image is fetched anew in any case, and an archive that is left unfinished keeps nothing.
    const skipsFinished =
      /never|changed/.test(options.overwrite ?? '') && !/^(git|hg|oci)$/.test(protocol) && !parseUrl(dest).container;
    const report = reportObjects(output);
    let finished = 0;
    const result = await output.withProgress((bars) => {
      const onObject = (event: ObjectEvent) => {
        if (bars && skipsFinished && event.action === 'copy')
          output.kept = `it has finished ${plural(++finished, 'file')}`;
        // A local repository's `dir//path` is shown as the plain path that it is.
        return report({ ...event, object: objectRecord(event.object) });
      };
      return grab(fs, from, dest, { ...options, ...access, onObject, onProgress: bars?.track() });
    });
    if (result.revision) output.detail(`revision ${result.revision}`);
    await reportResult(output, 'written', result);
  },
});

/** `AFS_CREDENTIALS` holds URLs with user info, with white space between them, as `~/.git-credentials` does. */
function credentialsOfEnvironment(): GrabOptions['credentials'] {
  return process.env.AFS_CREDENTIALS?.match(/\S+/g)?.map((entry) => {
    try {
      const { protocol, host, pathname, username, password } = new URL(entry);
      const [path, user = '', secret = ''] = [pathname, username, password].map(decodeURIComponent);
      if (/^https?:$/.test(protocol) && user)
        return { host: `${protocol}//${host}`, path, username: user, password: secret };
    } catch {
      // The parser's error would show the entry.
    }
    throw new UsageError('each entry of AFS_CREDENTIALS must be https://user:password@host, and perhaps a path');
  });
}
