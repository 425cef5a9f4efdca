// The public types of `grab`. Its options name protocols, and protocols are given its options.
import type { Attributes } from '../core/object.js';
import type { CallOptions, ReadTuning, StoreOptions, TransferOptions } from '../core/options.js';
import type { Service, TransferResult } from '../core/service.js';

/** A user name and password, for the URLs of one host. */
export interface Credential {
  /** With a port, that port alone. They go over plain HTTP only to this machine, or if it starts with `http://`. */
  host: string;
  /** Whole leading segments of the path. Of several credentials, the one with the longest wins. */
  path?: string;
  username: string;
  password: string;
}

/** Options for git repositories. Keys and host keys go under `ssh`; certificates and proxies under `http`. */
export interface GitOptions {
  /** Commits of history to fetch; 0 for all. `?depth=` wins over it. Default: 1. */
  depth?: number;
  /** Fetch and check out only the files of `//subdir`. Default: true. */
  sparse?: boolean;
  /** Use HTTPS in place of an SSH address. */
  sshToHttps?: boolean;
}

/** Options for OCI registries. */
export interface OciOptions {
  /** Default: what `credentials` or Docker's config file has for the registry. */
  auth?: { username: string; password: string } | { token: string };
  /** Speak HTTP in place of HTTPS. */
  plainHttp?: boolean;
  /** What to take from an index, as `os/architecture[/variant]`. Default: this machine's, or Linux on its processor. */
  platform?: string;
}

/** Options of `grab`. */
export interface GrabOptions
  extends CallOptions,
    ReadTuning,
    Pick<TransferOptions, 'match' | 'rename' | 'modify' | 'overwrite' | 'compare' | 'concurrency' | 'onObject'> {
  /** Of the raw download: `algorithm:hex`, a bare SHA-256, or `file:` and a checksum file. It wins over `?checksum=`. */
  checksum?: string;
  /** Unpack a source that is an archive or a compressed file, and an artifact's tar layers. Default: true. */
  extract?: boolean;
  /** For an archive's links that lead outside. Those of a repository or an artifact always fail. Default: `'fail'`. */
  unsafeLinks?: TransferOptions['unsafeLinks'];
  /** For downloads, repositories and registries alike. */
  credentials?: readonly Credential[];
  /** Deliver a repository's `.git` or `.hg` with its files. */
  keepRepository?: boolean;
  git?: GitOptions;
  oci?: OciOptions;
  /** Asked before the built-in ones. */
  protocols?: readonly Protocol[];
  /** The names of the only protocols to accept, for sources that come from strangers. */
  allow?: readonly string[];
  /** Options for the source alone. */
  source?: StoreOptions;
  /** Options for the destination alone. */
  dest?: StoreOptions & Attributes;
}

/** One way to get a source. */
export interface Protocol {
  /** In lower case. `name::` in front of a source forces this protocol. */
  name: string;
  /** The query parameters that are for the protocol, and not for the server. */
  parameters?: readonly string[];
  /** Says what an address means, or gives `undefined` if it is another protocol's. It does no I/O. */
  locate(address: Address, options: GrabOptions): Located | undefined;
  /** Makes the source readable. Without this, the service reads the located URL itself. */
  fetch?(job: Job): Promise<Fetched>;
}

/** A source string, taken apart. */
export interface Address {
  /** Without the prefix, the subdirectory and the query. */
  text: string;
  /** `?` and the exact bytes of the parameters that are not taken, or `''`. */
  query: string;
  /** The protocol's own parameters, decoded. */
  parameters: Readonly<Record<string, string>>;
  /** Whether the protocol's prefix was given. */
  forced: boolean;
}

/** Where a source is. */
export interface Located {
  /** It may hold secrets. */
  url: string;
  /** What the address says of its store, such as a bucket's region. Only the option `source` wins over it. */
  options?: StoreOptions;
}

/** What a source string means. */
export interface Source extends Located {
  /** The name of its protocol. */
  protocol: string;
  /** What follows `//`: a relative path with no empty, `.` or `..` segment. */
  subdir?: string;
  /** `algorithm:hex`, or `file:` and the source of a checksum file. */
  checksum?: string;
  parameters: Readonly<Record<string, string>>;
}

/** What a protocol works with. */
export interface Job {
  fs: Service;
  source: Source;
  /** As they were given. A protocol that reports to their `onProgress` says so in its result. */
  options: GrabOptions;
  /** For calls to `fs` about the source: the signal, the retries, and the options of its store. */
  call: CallOptions;
  /** Makes an empty local directory, which is removed when the grab ends. Resolves to its path. */
  scratch(): Promise<string>;
}

/** A source that is ready to be delivered. */
export interface Fetched {
  /** A file or directory that the service can read. One in a scratch directory is used up, and its links are distrusted. */
  url: string;
  /** For reading `url`, on top of the job's `call`. */
  options?: StoreOptions;
  /** What exactly was fetched, such as a commit. */
  revision?: string;
  /** Whether the protocol has reported the progress, so that the delivery is not to. */
  reported?: boolean;
}

/** What a grab wrote. */
export interface GrabResult extends TransferResult {
  /** The commit, the changeset or the digest of the manifest. */
  revision?: string;
}
