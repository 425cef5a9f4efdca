import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { StorageError } from '../../../src/core/errors.js';
import { type Directive, expandVariables, readConfigFiles, wordsOf } from './config-file.js';
import { expandHome } from './local-files.js';
import { commandOf, criteriaOf, matches } from './match.js';
import { matchesList } from './patterns.js';
import { type Destination, expandCommand, expandTokens, localUser, tokensOf } from './tokens.js';

/** Every line of these counts. Of the others, the first does. */
const REPEATABLE = ['certificatefile', 'identityfile'] as const;
const SINGLE = [
  ...(['hostname', 'port', 'user', 'tag', 'proxycommand', 'proxyjump', 'identitiesonly', 'identityagent'] as const),
  ...(['canonicaldomains', 'canonicalizefallbacklocal', 'canonicalizehostname', 'canonicalizemaxdots'] as const),
  ...(['globalknownhostsfile', 'userknownhostsfile', 'hashknownhosts', 'hostkeyalias'] as const),
  ...(['stricthostkeychecking', 'ciphers', 'hostkeyalgorithms', 'kexalgorithms', 'macs'] as const),
];

export type Keyword = (typeof REPEATABLE | typeof SINGLE)[number];

/** What the URL and the options say. It goes before the config. */
export interface Given {
  alias: string;
  port?: string;
  username?: string;
  proxyJump?: string;
}

/** It is asked only when a setting depends on it, so that no `Match exec` runs in vain. */
type Condition = () => Promise<boolean>;

/** The settings for one host, found as ssh finds them. */
export class HostConfig {
  readonly #lines: Directive[] = [];
  #wantsFinalPass = false;
  /** The host's name, once the first pass has settled it. */
  #settled: string | undefined;

  private constructor(
    private readonly given: Given,
    private readonly signal?: AbortSignal,
  ) {
    const { port, username: user, proxyJump: proxyjump } = given;
    for (const [keyword, text] of Object.entries({ port, user, proxyjump })) {
      if (text !== undefined) this.#lines.push({ keyword, text, place: 'in the options', isExposed: false });
    }
  }

  /** `file` is the `configFile` option. */
  static async read(file: string | false | undefined, given: Given, signal?: AbortSignal): Promise<HostConfig> {
    const files = readConfigFiles(file);
    const config = new HostConfig(given, signal);
    const always = async () => true;
    await config.#apply(files, always);
    config.#settled = await config.#canonicalName();
    if (config.#wantsFinalPass || config.isOn('canonicalizehostname')) await config.#apply(files, always);
    return config;
  }

  get destination(): Destination {
    const { alias, port = this.word('port') ?? '22', username = this.word('user') ?? localUser() } = this.given;
    const host = this.#settled ?? expandTokens(this.word('hostname') ?? '%h', { '%': '%', h: alias });
    return { alias, host, port, username, keyAlias: this.word('hostkeyalias')?.toLowerCase() };
  }

  get proxyCommand(): string | undefined {
    const line = this.#proxy('proxycommand');
    return line && commandOf(line, line.text, this.destination);
  }

  get jumps(): string[] {
    const line = this.#proxy('proxyjump');
    if (!line) return [];
    const list = this.given.proxyJump ?? expandCommand(wordsOf(line).join(''), tokensOf(this.destination));
    return list.split(',').map((jump) => jump.trim().replace(/^ssh:\/\//, ''));
  }

  word(keyword: Keyword): string | undefined {
    return this.#words(keyword)[0];
  }

  isOn(keyword: Keyword): boolean {
    return /^(yes|true|always)$/i.test(this.word(keyword) ?? '');
  }

  paths(keyword: Keyword): string[] {
    const tokens = tokensOf(this.destination);
    return [...new Set(this.#words(keyword))].map((path) => expandTokens(expandVariables(expandHome(path)), tokens));
  }

  #words(keyword: Keyword): string[] {
    return this.#lines.filter((line) => line.keyword === keyword).flatMap(wordsOf);
  }

  #proxy(keyword: Keyword): Directive | undefined {
    return this.#lines.find((line) => line.keyword === keyword && !/^(none(\s+#.*)?)?$/i.test(line.text));
  }

  async #apply(files: Directive[][], outer: Condition): Promise<void> {
    for (const lines of files) {
      let applies = outer;
      for (const line of lines) {
        if (line.keyword === 'host' || line.keyword === 'match') applies = this.#condition(line, outer);
        else if (line.included) await this.#apply(line.included, applies);
        else if (this.#isOpen(line.keyword) && (await applies())) this.#lines.push(line);
      }
    }
  }

  #isOpen(keyword: string): boolean {
    const isAmong = (keywords: readonly string[]) => keywords.includes(keyword);
    const has = (name: string) => this.#lines.some((line) => line.keyword === name);
    // The first proxy excludes the other kind. Versions of ssh differ on `ProxyJump none`; the later ones do this.
    if (keyword === 'proxyjump' && has('proxycommand')) return false;
    if (keyword === 'proxycommand' && (this.given.proxyJump !== undefined || this.#proxy('proxyjump'))) return false;
    return isAmong(REPEATABLE) || (isAmong(SINGLE) && !has(keyword));
  }

  #condition(line: Directive, outer: Condition): Condition {
    if (line.keyword === 'host') {
      const name = this.#settled ?? this.given.alias;
      return async () => matchesList(wordsOf(line), name) && outer();
    }
    this.#wantsFinalPass ||= criteriaOf(line).some(({ name }) => name === 'final');
    const isFinal = this.#settled !== undefined;
    const situation = { ...this.destination, tag: this.word('tag') ?? '', isFinal, signal: this.signal };
    let answer: Promise<boolean> | undefined;
    return () => (answer ??= outer().then((isInForce) => isInForce && matches(line, situation)));
  }

  async #canonicalName(): Promise<string> {
    const { host } = this.destination;
    if (isIP(host)) return host;
    const name = host.toLowerCase();
    const isDirect = !this.#proxy('proxycommand') && !this.#proxy('proxyjump');
    const isWanted = isDirect ? this.isOn('canonicalizehostname') : this.word('canonicalizehostname') === 'always';
    const isShort = name.split('.').length - 1 <= Number(this.word('canonicalizemaxdots') ?? 1);
    if (!isWanted || !(isShort || name.endsWith('.'))) return name;
    const rooted = name.endsWith('.') ? [name] : this.#words('canonicaldomains').map((domain) => `${name}.${domain}.`);
    for (const candidate of rooted) if (await lookup(candidate).catch(() => false)) return candidate.slice(0, -1);
    if (this.word('canonicalizefallbacklocal') === undefined || this.isOn('canonicalizefallbacklocal')) return name;
    throw new StorageError('INVALID_ARGUMENT', `${name} is in none of the SSH config's CanonicalDomains`);
  }
}
