import type { Client, ParsedKey } from 'ssh2';
import { readLocal } from './local-files.js';

const SUFFIX = '-cert-v01@openssh.com';

type Key = ParsedKey & { certificate?: Buffer };
type Sign = (data: Buffer, done: (signature: Buffer) => void) => void;

interface PacketWriter {
  allocStart: number;
  alloc(size: number): Buffer;
  finalize(packet: Buffer): Buffer;
}

/** The parts of ssh2 that offer a key. It has no public way to offer a certificate. */
interface Protocol {
  authPK(username: string, key: Key, algorithm?: string, sign?: Sign): void;
  _packetRW: { write: PacketWriter };
}

/** The certificates in those of the files that are there. */
export function readCertificates(paths: readonly string[]): Buffer[] {
  return paths.flatMap((path) => {
    const [type, content] = String(readLocal(path, 'certificate', false))
      .trim()
      .split(/\s+/);
    return type?.endsWith(SUFFIX) && content ? Buffer.from(content, 'base64') : [];
  });
}

/** The key with each certificate that is for it, and then by itself. */
export function withCertificates(key: ParsedKey, certificates: readonly Buffer[]): ParsedKey[] {
  const numbers = afterString(key.getPublicSSH());
  // A certificate starts with its type and a nonce.
  const own = certificates.filter((each) => afterString(afterString(each)).indexOf(numbers) === 0);
  return [...own.map((certificate): Key => Object.assign(Object.create(key), { certificate })), key];
}

/** Has a client that is connecting offer the keys of `withCertificates` as their certificates. */
export function offerCertificates(client: Client): void {
  const protocol = (client as unknown as { _protocol: Protocol })._protocol;
  const offer = protocol.authPK.bind(protocol);
  protocol.authPK = (username, key, algorithm = key.type, sign = undefined) => {
    const { certificate } = key;
    if (!certificate) return offer(username, key, algorithm, sign);
    const signAsKey: Sign = (data, done) =>
      sign?.(data, (signature) => {
        // ssh2 names the signature after the certificate, where a server wants the plain algorithm.
        const request = afterString(data);
        const rename = (payload: Buffer) => {
          const bare = afterString(payload.subarray(request.length + 4));
          return Buffer.concat([request, asString(Buffer.concat([asString(Buffer.from(algorithm)), bare]))]);
        };
        rewriting(protocol, rename, () => done(signature));
      });
    const shown = Object.assign(Object.create(key), { getPublicSSH: () => certificate });
    offer(username, shown, algorithm + SUFFIX, sign && signAsKey);
  };
}

/** Changes the packet that `send` writes. */
function rewriting({ _packetRW: packets }: Protocol, change: (payload: Buffer) => Buffer, send: () => void): void {
  const writer = packets.write;
  const finalize = (written: Buffer) => {
    const payload = change(written);
    const packet = writer.alloc(payload.length);
    packet.set(payload, writer.allocStart);
    return writer.finalize(packet);
  };
  packets.write = { allocStart: 0, alloc: (size) => Buffer.alloc(size), finalize };
  try {
    send();
  } finally {
    packets.write = writer;
  }
}

/** In SSH, a string is its length in four bytes, and then its bytes. */
function asString(bytes: Buffer): Buffer {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(bytes.length);
  return Buffer.concat([length, bytes]);
}

export function afterString(bytes: Buffer): Buffer {
  return bytes.subarray(bytes.length < 4 ? bytes.length : 4 + bytes.readUInt32BE(0));
}
