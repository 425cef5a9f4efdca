import { StorageError } from '../core/errors.js';
import { decodeLeniently, type Location } from '../core/location.js';
import { parseUrl } from '../core/parse-url.js';
import { redact } from '../core/redact.js';
import type { Job, JobFile } from './job.js';

/** Refuses a source or destination that cannot be named in a job. */
export function checkSendable(at: Location): void {
  const why = objectionTo(at);
  if (why) throw new StorageError('UNSUPPORTED', `this does not work with a queue: ${why}`, { url: String(at) });
}

function objectionTo(at: Location): string | undefined {
  if (at.container) return 'an archive is read or written in one pass, on one machine';
  if (at.scheme === 'mem') return 'no other process can see this memory';
  const { href } = at.withPath('');
  if (redact(href) === href) return undefined;
  return 'a password or query must not enter Redis; put credentials in the configuration of the producer and of each worker';
}

/** Where a file of a job is, and where it goes. */
export function endsOf(job: Job, { path, to = path }: JobFile): { from: Location; to: Location } {
  const [source, dest] = [parseUrl(job.source), parseUrl(job.dest)];
  return job.inTree ? { from: source.child(path), to: dest.child(to) } : { from: source, to: dest };
}

/** Refuses what is not plainly under one of `bases`. With none given, all is allowed. */
export function checkAllowed(at: Location, bases: readonly Location[] | undefined): void {
  if (!bases) return;
  // A server or a proxy may resolve dots, also encoded or after a backslash, even where its store takes keys literally.
  const climbs = /(^|[/\\])(\.|%2e){2}([/\\;]|$)/i.test(decodeLeniently(at.path).replace(/%2f|%5c/gi, '/'));
  const holds = ({ scheme, authority, prefix }: Location) =>
    scheme === at.scheme && authority === at.authority && at.prefix.startsWith(prefix);
  if (!climbs && bases.some(holds) && !parseUrl(at.href).container) return;
  throw new StorageError('PERMISSION_DENIED', 'this is outside the base URLs that the worker is limited to', {
    url: String(at),
  });
}
