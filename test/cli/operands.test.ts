import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { toUrl } from '../../cli/operands.js';
import { afs } from '../support/cli.js';
import { contents, folder } from './support.js';

const HOME = {
  '.ssh/config': `Include conf.d/*.conf config
Host web1 "quoted" # comment
  HostName real.test
host=db-? *.corp !public.corp\r
Host * *.*
# Host retired`,
  '.ssh/conf.d/a.conf': 'Host included',
  '.ssh/conf.d/b.off': 'Host disabled',
  other: 'Host web2',
};

describe('host:path', () => {
  let home = '';
  beforeEach(() => {
    home = folder(HOME);
    vi.stubEnv('HOME', home);
    onTestFinished(() => vi.unstubAllEnvs());
  });

  it.each([
    ['web1:f', 'scp://web1/~/f'],
    ['WEB1:', 'scp://WEB1/~/'],
    ['quoted:/etc/hosts', 'scp://quoted/etc/hosts'],
    ['db-1:~/a:b', 'scp://db-1/~/a:b'],
    ['a.corp:f', 'scp://a.corp/~/f'],
    ['included:f', 'scp://included/~/f'],
  ])('is refused for a host of the SSH config: %s', (operand, url) => {
    expect(() => toUrl(operand)).toThrow(`write ${url} for the server, or ./${operand} for a local file`);
  });

  it.each(
    ['./web1:f', 'web1', 'web1://a/f', 'web10:f', '12:30.log', 'a.b:f', 'public.corp:f', 'real.test:f'].concat([
      'comment:f',
      'retired:f',
      'disabled:f',
    ]),
  )('leaves %s as it is', (operand) => expect(toUrl(operand)).toBe(operand));

  it.each([
    ['cp', 'f', 'web1:f'],
    ['mv', 'f', 'web1:f'],
    ['rm', 'f', 'web1:f'],
    ['get', './f', 'web1:f'],
    ['generate', 'f', '-o', 'web1:f'],
  ])('ends %s with status 2, before any change', async (...args) => {
    const cwd = folder({ f: 'f' });
    const { status, stderr } = await afs(args, { cwd });
    expect([status, stderr, contents(cwd)]).toEqual([2, expect.stringContaining('scp://web1/~/f'), { f: 'f' }]);
  });

  it('goes by the SSH config that --config names', async () => {
    const stores = { 'scp://web1': { ssh: { configFile: false } }, 'scp://web2': { ssh: { configFile: '~/other' } } };
    const cwd = folder({ f: 'f', config: JSON.stringify({ stores }) });
    const statusOf = async (dest) => (await afs(['cp', '--config', 'config', 'f', dest], { cwd })).status;
    expect([await statusOf('web1:f'), await statusOf('web2:f')]).toEqual([0, 2]);
  });
});
