import ssh2, { type BaseAgent, type ParsedKey } from 'ssh2';
import { readLocal } from './local-files.js';

const OPENSSH_KEY = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]+)/;
const MAGIC = 'openssh-key-v1\0';

/** The agent at `socket`, with the `named` public keys first or alone. A server allows only a few tries. */
export function agentAt(socket: string, named: readonly Buffer[], namedOnly: boolean): BaseAgent {
  const agent = ssh2.createAgent(socket) as BaseAgent<ParsedKey>;
  const list = agent.getIdentities.bind(agent);
  const isNamed = (key: ParsedKey) => named.some((each) => each.equals(key.getPublicSSH()));
  agent.getIdentities = (done) =>
    list((error, found = []) => {
      const keys = found as ParsedKey[];
      done(error, [...keys.filter(isNamed), ...keys.filter((key) => !namedOnly && !isNamed(key))]);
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
  let rest = Buffer.from(OPENSSH_KEY.exec(text)?.[1] ?? '', 'base64').subarray(MAGIC.length);
  const stringEnd = () => (rest.length < 4 ? 0 : 4 + rest.readUInt32BE(0));
  for (let field = 0; field < 3; field++) rest = rest.subarray(stringEnd());
  rest = rest.subarray(4);
  return stringEnd() > 0 ? rest.subarray(4, stringEnd()) : undefined;
}
