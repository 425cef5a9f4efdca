import ssh2, { type BaseAgent, type ParsedKey } from 'ssh2';
import { afterString, withCertificates } from './certificates.js';
import { readLocal } from './local-files.js';

const OPENSSH_KEY = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]+)/;
const MAGIC = 'openssh-key-v1\0';

interface Preference {
  /** The public keys to offer first. A server allows only a few tries. */
  named: readonly Buffer[];
  namedOnly: boolean;
  certificates: readonly Buffer[];
}

export function agentAt(socket: string, { named, namedOnly, certificates }: Preference): BaseAgent {
  const agent = ssh2.createAgent(socket) as BaseAgent<ParsedKey>;
  const list = agent.getIdentities.bind(agent);
  const isNamed = (key: ParsedKey) => named.some((each) => each.equals(key.getPublicSSH()));
  agent.getIdentities = (done) =>
    list((error, found = []) => {
      const keys = found as ParsedKey[];
      const offered = [...keys.filter(isNamed), ...keys.filter((key) => !namedOnly && !isNamed(key))];
      done(
        error,
        offered.flatMap((key) => withCertificates(key, certificates)),
      );
    });
  return agent;
}

/** The public half of a key file, as far as it shows without a passphrase. */
export function publicKeyOf(path: string, content: Buffer | undefined): Buffer | undefined {
  const parse = (text: Buffer | undefined) => {
    const [key] = text ? [ssh2.utils.parseKey(text)].flat() : [];
    return key instanceof Error ? undefined : key?.getPublicSSH();
  };
  return parse(content) ?? inHeader(String(content)) ?? parse(readLocal(`${path}.pub`, 'public key', false));
}

/** OpenSSH's format starts with three strings, the number of keys, and the public key. */
function inHeader(text: string): Buffer | undefined {
  const header = Buffer.from(OPENSSH_KEY.exec(text)?.[1] ?? '', 'base64').subarray(MAGIC.length);
  const rest = afterString(afterString(afterString(header))).subarray(4);
  return rest.length > 4 ? rest.subarray(4, rest.length - afterString(rest).length) : undefined;
}
