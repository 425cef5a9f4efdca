import { decodeLeniently } from '../../core/location.js';
import { badSource, checkLogin, isLocal, schemeOf, scpParts, sshOrigin, webUrl } from '../address.js';
import type { Address, Protocol } from '../types.js';

const GIT_HOSTS = /^(www\.)?(github\.com|gitlab\.com|bitbucket\.org|codeberg\.org|dev\.azure\.com|(git\.)?sr\.ht)$/;
const HG_HOSTS = /^(bitbucket\.org|hg\.sr\.ht)$/;
/** Where those hosts serve files. */
const DOWNLOADS = /^\/[^/]+\/[^/]+\/(releases|archive|raw|downloads|get|files|media|tarball|zipball|blob|refs)\//;
const GITLAB_DOWNLOADS = /^\/api\/|\/(-|uploads)\//;
/** What git itself refuses in the name of a ref, with all that a refspec or a revision gives a meaning to. */
const BAD_REF = /^[-/.]|[^!-~\u0080-\u{10ffff}]|[~^:?*[\\]|\.\.|@\{|\/[/.]|[/.]$|\.lock$|^@?$/u;

export const git: Protocol = {
  name: 'git',
  parameters: ['ref', 'depth'],
  locate(address, options) {
    const text = address.text.replace(/^git\+(?=(ssh|https?):\/\/)/i, '');
    const web = webUrl(text);
    const isGit = web
      ? text !== address.text || /\.git\/?$/.test(web.pathname) || isHosted(web, GIT_HOSTS)
      : /^(ssh|git)$/.test(schemeOf(text) ?? '') || Boolean(scpParts(text)?.user);
    const url = isGit || address.forced ? repositoryUrl({ ...address, text }, 'git') : undefined;
    if (url === undefined) return undefined;
    const { ref, depth = '0' } = address.parameters;
    if (ref !== undefined && BAD_REF.test(ref)) throw badSource('ref must be a branch, a tag or a commit');
    if (!/^\d{1,9}$/.test(depth)) throw badSource('depth must be a whole number');
    return { url: options.git?.sshToHttps ? overHttps(url) : url };
  },
  fetch: async (job) => (await import('../vcs/git.js')).fetchGit(job),
};

export const hg: Protocol = {
  name: 'hg',
  parameters: ['rev'],
  locate(address) {
    const web = webUrl(address.text);
    const url = address.forced || (web && isHosted(web, HG_HOSTS)) ? repositoryUrl(address, 'hg') : undefined;
    if (url === undefined || url.startsWith('git:')) return undefined;
    if (/^-|^$|\p{Control}/u.test(address.parameters.rev ?? 'tip')) {
      throw badSource('rev must be a branch, a bookmark, a tag or a changeset');
    }
    const scp = scpParts(url);
    return { url: scp ? `${sshOrigin(scp)}/${scp.path}` : url };
  },
  fetch: async (job) => (await import('../vcs/hg.js')).fetchHg(job),
};

function isHosted({ hostname, pathname }: URL, hosts: RegExp): boolean {
  if (!hosts.test(hostname)) return false;
  if (hostname === 'dev.azure.com') return !pathname.includes('/_apis/');
  return !(hostname.endsWith('gitlab.com') ? GITLAB_DOWNLOADS : DOWNLOADS).test(pathname);
}

/** An address that the program can take for nothing but an address. */
function repositoryUrl({ text, query }: Address, program: 'git' | 'hg'): string | undefined {
  if (query !== '') {
    const known = program === 'git' ? 'ref and depth, each once (for rev, put hg:: in front)' : 'rev, once';
    throw badSource(`the query of a ${program} repository takes only ${known}`);
  }
  if (isLocal(text)) return text;
  if (/#|\p{Control}/u.test(decodeLeniently(text).replace(/\/\/[^/]*@/, '')) || text.includes('#')) {
    throw badSource(`a repository's address holds no # or control character; choose a revision in the query`);
  }
  const scp = scpParts(text);
  if (scp) {
    checkLogin(scp.user, scp.host);
    // With a second colon, git would run a remote helper.
    if (/^[-:]/.test(scp.path)) throw badSource('the path is malformed');
    return text;
  }
  if (!/^(ssh|git)$/.test(schemeOf(text) ?? '') || !URL.canParse(text)) return webUrl(text)?.href;
  const url = new URL(text);
  checkLogin(decodeLeniently(url.username), url.hostname);
  if (url.password) throw badSource('give the password as the option ssh.password');
  if (/^\/?(-|$)/.test(decodeLeniently(url.pathname))) throw badSource('the path is malformed');
  return url.href;
}

function overHttps(address: string): string {
  const url = address.startsWith('ssh://') ? new URL(address) : undefined;
  const { host, path } = url ? { host: url.hostname, path: url.pathname } : (scpParts(address) ?? {});
  if (host === undefined || path === undefined) return address;
  const [, project, name] = (host === 'ssh.dev.azure.com' && /^\/?v3\/(.+)\/([^/]+)$/.exec(path)) || [];
  return name ? `https://dev.azure.com/${project}/_git/${name}` : `https://${host}/${path.replace(/^\/+/, '')}`;
}
