import { describe, expect, it } from 'vitest';
import { parseSource } from '../../src/grab/index.js';

const SHA = 'ab'.repeat(32);
const region = (name) => ({ options: { s3: { region: name } } });
const same = (protocol, ...urls) => urls.map((url) => [url, protocol, url]);

describe('parseSource', () => {
  it.each([
    ...same(
      'git',
      'https://github.com/user/repo.git',
      'ssh://git@github.com/user/repo.git',
      'git@github.com:user/repo.git',
    ),
    ...same('git', 'git://github.com/user/repo.git', 'ssh://host:2222/repo', 'me@host:/srv/repo', 'http://host/r.git/'),
    ...['github.com', 'gitlab.com', 'bitbucket.org', 'codeberg.org', 'dev.azure.com', 'sr.ht', 'git.sr.ht'].map(
      (host) => [`${host}/user/repo`, 'git', `https://${host}/user/repo`],
    ),
    ['GitHub.com/User/Repo', 'git', 'https://github.com/User/Repo'],
    ['gitlab.com/group/team/archive/tool', 'git', 'https://gitlab.com/group/team/archive/tool'],
    ['example.com/repo.git', 'git', 'https://example.com/repo.git'],
    ['git::example.com:8443/repo', 'git', 'https://example.com:8443/repo'],
    ['git+ssh://git@host/repo', 'git', 'ssh://git@host/repo'],
    ['git+https://host/repo', 'git', 'https://host/repo'],
    ['git::work:team/repo', 'git', 'work:team/repo'],
    ['git::work:/srv/repo', 'git', 'work:/srv/repo'],
    ['hg::work:repo', 'hg', 'ssh://work/repo'],
    ['git::./repo', 'git', './repo'],
    [
      'github.com/user/repo//modules/vpc?ref=v1.0.0&depth=3',
      'git',
      'https://github.com/user/repo',
      { subdir: 'modules/vpc', parameters: { ref: 'v1.0.0', depth: '3' } },
    ],
    [
      'git@host:a/b.git//x/./y/?ref=f%2Fv1+2',
      'git',
      'git@host:a/b.git',
      { subdir: 'x/y', parameters: { ref: 'f/v1+2' } },
    ],

    ['hg::https://bitbucket.org/user/repo', 'hg', 'https://bitbucket.org/user/repo'],
    [
      'hg::bitbucket.org/user/repo//lib/core?rev=stable',
      'hg',
      'https://bitbucket.org/user/repo',
      { subdir: 'lib/core', parameters: { rev: 'stable' } },
    ],
    ['hg.sr.ht/~user/repo', 'hg', 'https://hg.sr.ht/~user/repo'],
    ['hg::ssh://me@host//srv/repo//lib', 'hg', 'ssh://me@host//srv/repo', { subdir: 'lib' }],
    ['hg::me@host:repo', 'hg', 'ssh://me@host/repo'],
    ['hg::http://host:8000//lib', 'hg', 'http://host:8000/', { subdir: 'lib' }],

    ...same('s3', 's3://bucket/key', 's3://bucket', 's3://bucket/prefix/', 's3://bucket/a%20b?c#d', 's3://b/r.git'),
    ['s3.amazonaws.com/bucket/key', 's3', 's3://bucket/key'],
    ['s3.amazonaws.com/bucket', 's3', 's3://bucket/'],
    ['s3.us-west-2.amazonaws.com/bucket/key', 's3', 's3://bucket/key', region('us-west-2')],
    ['s3-eu-west-1.amazonaws.com/bucket/dir/', 's3', 's3://bucket/dir/', region('eu-west-1')],
    ['bucket.s3.amazonaws.com/key', 's3', 's3://bucket/key'],
    ['bucket.s3.amazonaws.com', 's3', 's3://bucket/'],
    ['https://bucket.s3.us-west-2.amazonaws.com/a%20b', 's3', 's3://bucket/a b', region('us-west-2')],
    ['my.s3.data.s3.dualstack.us-gov-west-1.amazonaws.com/k', 's3', 's3://my.s3.data/k', region('us-gov-west-1')],
    ['bucket.s3-accelerate.dualstack.amazonaws.com/key', 's3', 's3://bucket/key'],
    ['bucket.s3.cn-north-1.amazonaws.com.cn/key', 's3', 's3://bucket/key', region('cn-north-1')],
    ['s3::bucket/key', 's3', 's3://bucket/key'],
    [
      's3::http://minio:9000/bucket/key',
      's3',
      's3://bucket/key',
      { options: { s3: { endpoint: 'http://minio:9000' } } },
    ],
    [`s3://b/a.zip//x%20y?checksum=${SHA}`, 's3', 's3://b/a.zip', { subdir: 'x%20y', checksum: `sha256:${SHA}` }],

    ...same('gcs', 'gs://bucket/key'),
    ['storage.googleapis.com/bucket/key', 'gcs', 'gs://bucket/key'],
    ['storage.cloud.google.com/bucket/dir/', 'gcs', 'gs://bucket/dir/'],
    ['a.b.storage.googleapis.com/key', 'gcs', 'gs://a.b/key'],
    ['gcs::https://storage.googleapis.com/bucket/key', 'gcs', 'gs://bucket/key'],
    ['gcs::http://emulator:4443/b/k', 'gcs', 'gs://b/k', { options: { gs: { endpoint: 'http://emulator:4443' } } }],

    ...same('oci', 'oci://ghcr.io/user/repo:v1.0.0', `oci://ghcr.io/user/repo@sha256:${SHA}`),
    ['oci://ghcr.io/user/repo', 'oci', 'oci://ghcr.io/user/repo:latest'],
    [`oci::host:5000/a:v1@sha256:${SHA}//d`, 'oci', `oci://host:5000/a@sha256:${SHA}`, { subdir: 'd' }],
    ['oci://docker.io/alpine:3', 'oci', 'oci://registry-1.docker.io/library/alpine:3'],

    ...same(
      'http',
      'https://example.com/path/to/file.tar.gz',
      'http://example.com/path/to/file.tar.gz',
      "https://example.com/f?ref=x&depth=1&rev=2&sig=a%2fb+'c'&&u=//x",
      'https://example.com/web/2020/https://example.org/f',
      'https://github.com/user/repo/releases/download/v1/tool.tgz',
      'https://github.com/user/repo/archive/refs/tags/v1.zip',
      'https://gitlab.com/group/repo/-/archive/v1/repo.zip',
      'https://github.com.example.com/user/repo',
      'https://bucket.s3.amazonaws.com.example.com/key',
      'https://bucket.s3.amazonaws.com/key?X-Amz-Signature=1',
      'https://bucket.s3-website-us-east-1.amazonaws.com/key',
      'https://storage.googleapis.com/download/storage/v1/b/b/o/k',
    ),
    ['example.com/path/to/file.tar.gz', 'http', 'https://example.com/path/to/file.tar.gz'],
    ['localhost:8443/f#top', 'http', 'https://localhost:8443/f'],
    ['me:secret@example.com/f', 'http', 'https://me:secret@example.com/f'],
    ['http::github.com/user/repo.git', 'http', 'https://github.com/user/repo.git'],
    [
      `example.com/f.zip//a%20b?x=%2f&checksum=MD5:${'AB'.repeat(16)}&y`,
      'http',
      'https://example.com/f.zip?x=%2f&y',
      { subdir: 'a b', checksum: `md5:${'ab'.repeat(16)}` },
    ],

    ...same('file', 'file:///path/to/source', '/path/to/source', './relative/path', '../up', '.', 'C:\\dir', './what?'),
    ...same('file', './me@host:path', '/srv/repo.git', './github.com/user/repo'),
    ['file::relative/path', 'file', 'relative/path'],
    ['file:///a.zip//b', 'file', 'file:///a.zip', { subdir: 'b' }],
    ...same('store', 'scp://me@host/a.tgz', 'mem://host/a', 'mem://host/a.zip/zip://localhost/b'),
  ])('reads %s', (text, protocol, url, rest = {}) => {
    expect(parseSource(text)).toEqual({ protocol, url, parameters: {}, ...rest });
  });

  it.each([
    ['git@github.com:user/repo.git', 'https://github.com/user/repo.git'],
    ['ssh://git@github.com:22/user/repo.git', 'https://github.com/user/repo.git'],
    ['git@ssh.dev.azure.com:v3/org/project/repo', 'https://dev.azure.com/org/project/_git/repo'],
    ['https://me:secret@host:8443/repo.git', 'https://me:secret@host:8443/repo.git'],
    ['git://host/repo.git', 'git://host/repo.git'],
  ])('with sshToHttps, reads %s', (text, url) => {
    expect(parseSource(text, { git: { sshToHttps: true } }).url).toBe(url);
  });

  it.each([
    '',
    '--help',
    'ext::true',
    'git::ext::true',
    'git::fd::3',
    'git::work:-repo',
    'work:repo',
    'git::ftp://host/repo',
    'git::--version',
    'git::-u@host:repo',
    'git@-host:repo',
    'git@host:-repo',
    'ssh://-host/repo',
    'ssh://%2du@host/repo',
    'ssh://a;b@host/repo',
    'ssh://me:secret@host/repo',
    'hg::ssh://-host/repo',
    'hg::--version',
    'hg::git://host/repo',
    'hg::host/repo?rev=--config=a.b=c',
    'hg::host/repo#branch',
    'https://host/a%0ab.git',
    ...['--version', 'a:b', 'a*', 'a%20b', 'main~1', '', 'a&ref=b'].map((ref) => `host/r.git?ref=${ref}`),
    'host/r.git?depth=-1',
    'host/r.git?sshkey=secret',
    'host/r.git//../x',
    'host/r.git//a/%2e%2e/%2e%2e',
    'me:secret@host/f?checksum=abc',
    `host/f?checksum=crc32:${SHA}`,
    `host/f?checksum=${SHA}&checksum=${SHA}`,
    's3.amazonaws.com',
    's3::bucket.s3.amazonaws.com/key?versionId=1',
    'oci://host',
    'oci://host/UPPER',
    'oci://host/a/../b',
    'oci://host/a@sha256:abc',
    'oci://me:secret@host/a',
    'http::ftp://host/f',
    'https:/host/f',
  ])('refuses %j, and shows no secret', (text) => {
    const refusal = { code: 'INVALID_ARGUMENT', message: expect.not.stringContaining('secret') };
    expect(() => parseSource(text)).toThrow(expect.objectContaining(refusal));
  });

  it('accepts only the protocols that are allowed', () => {
    const allow = ['git', 'store'];
    expect(parseSource('host/r.git', { allow }).protocol).toBe('git');
    for (const text of ['/etc', 'file::x', 'host/f', 's3://b/k', 'git::/srv/repo']) {
      expect(() => parseSource(text, { allow })).toThrow(expect.objectContaining({ code: 'PERMISSION_DENIED' }));
    }
    expect(() => parseSource('store::file:///etc', { allow })).toThrow(/no address/);
  });
});
