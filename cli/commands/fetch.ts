import { StorageError } from '../../index.js';
import { type FetchEvent, type FetchOptions, fetchManifest, loadManifest } from '../../src/manifest/index.js';
import { defineCommand, type FlagGroup, flag } from '../command.js';
import { reading } from '../flags/content.js';
import { HEADER_FLAG, headerOptions, netrc } from '../flags/headers.js';
import { integer } from '../flags/values.js';
import { formatDuration, formatSize, plural } from '../format.js';
import { toUrl } from '../operands.js';
import { errorRecord } from '../output.js';
import { Resumption } from '../resume.js';
import { textSource } from '../streams.js';

const fetching: FlagGroup<FetchOptions> = {
  title: 'Flags',
  flags: [
    flag('--check', 'verify the files that are there, and download nothing'),
    flag('-C, --directory <url>', 'where relative destinations start (default: here)'),
    flag('--cache <url>', "a cache directory, in place of the manifest's"),
    flag('--no-cache', 'use no cache'),
    flag('--concurrency <n>', "files at once (default: the manifest's, or 16)", integer(1)),
    flag('--no-resume', 'keep no .partial file of a download'),
  ],
  options({
    check,
    directory,
    cache,
    concurrency,
    resume,
  }: FetchOptions & { directory?: string; cache?: string | false }) {
    const places = { directory: directory && toUrl(directory), cache: cache && toUrl(cache) };
    return { check, concurrency, resume, ...places };
  },
};

export default defineCommand<{ trust?: boolean; header?: string[] }, FetchOptions>({
  summary: 'Download the files of a manifest, verified by their SHA-256',
  operands: '<manifest...>',
  flags: [flag('--trust', 'give a remote manifest the rights of a local one'), HEADER_FLAG],
  groups: [fetching, reading, netrc],
  examples: ['afs fetch manifest.yaml --cache ~/.cache/afs', 'afs fetch manifest.yaml --check'],
  async run(invocation) {
    const { fs, output, args, flags, call, options } = invocation;
    const onWarning = ({ message }: StorageError) => output.warn(message);
    const http = (urls: string[]) => ({ ...options.http, ...headerOptions('--header', flags.header, urls).http });
    const sources = await Promise.all(args.map((operand) => textSource(operand, call)));
    const isOnTheWeb = args.some((operand) => /^https?:/i.test(operand));
    const manifest = await loadManifest(fs, sources, {
      ...call,
      http: isOnTheWeb ? http(args) : options.http,
      trusted: flags.trust,
      checkOnly: options.check,
      onWarning,
    });
    const cache = options.cache ?? manifest.cache?.url;
    const urls = [...args, options.directory, cache, ...manifest.files.flatMap(({ url, name }) => [url, name])];
    const access = { ...options, http: http(urls.filter(Boolean).map(String)), onWarning };

    const counts = { present: 0, cached: 0, downloaded: 0, failed: 0, bytes: 0 };
    const onFile = ({ error, ...event }: FetchEvent) => {
      counts[event.status]++;
      if (event.status === 'downloaded') counts.bytes += event.size ?? 0;
      if (error) output.error(new StorageError(error.code, error.message, { url: event.name, cause: error.cause }));
      else output[event.status === 'present' ? 'detail' : 'summary'](`${event.status} ${event.name}`);
      return output.account({ ...event, error: error && errorRecord(error) });
    };
    try {
      await output.withProgress((bars) =>
        new Resumption({ ...invocation, options: {} }, options.directory ?? '.', !options.check).watch(
          bars?.track(),
          (onProgress) => fetchManifest(fs, manifest, { ...access, onFile, onProgress }),
        ),
      );
    } catch (error) {
      if (!(error instanceof StorageError && error.code === 'INCOMPLETE')) throw error;
    }

    const { present, cached, downloaded, failed, bytes } = counts;
    const tally = options.check
      ? `${present} verified`
      : `${downloaded} downloaded (${formatSize(bytes)}), ${cached} cached, ${present} present`;
    output.note(
      `${plural(manifest.files.length, 'file')}: ${tally}, ${failed} failed, in ${formatDuration(performance.now())}`,
    );
    await output.account({ status: 'summary', ...counts });
    return failed === 0;
  },
});
