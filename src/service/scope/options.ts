import { ATTRIBUTES } from '../../core/attributes.js';
import { StorageError } from '../../core/errors.js';
import type { Body, Matcher, Modifier, StorageObject } from '../../core/object.js';
import type { ObjectEvent, ProgressEvent, RetryEvent } from '../../core/options.js';
import { isRecord } from '../../core/schema.js';
import type { AnyOptions } from '../store/layers.js';
import type { View } from './view.js';

/** Options that name no place, do not change where a request goes, and are shown no URL. */
const HARMLESS = new Set<string>([
  ...ATTRIBUTES,
  ...(['signal', 'retries', 'retryDelay', 'timeout', 'bandwidth', 'limits', 'concurrency'] as const),
  ...(['chunks', 'chunkSize', 'readAhead', 'size', 'checksum', 'hash', 'encoding'] as const),
  ...([
    'ifAbsent',
    'ifVersion',
    'partSize',
    'reproducible',
    'compressionLevel',
    'dropUnsupported',
    'directory',
  ] as const),
  ...(['recursive', 'after', 'offset', 'limit', 'dryRun', 'continueOnError', 'olderThan'] as const),
  ...(['overwrite', 'compare', 'resume', 'resumeUploads', 'delete', 'maxDelete', 'beforeDelete'] as const),
  ...(['method', 'expiresIn', 'maxSize'] as const),
] satisfies (keyof AnyOptions)[]);

type Listener<Event> = (event: Event) => unknown;
type Adapters = { [Name in keyof AnyOptions]?: (value: NonNullable<AnyOptions[Name]>) => AnyOptions[Name] };

/** A copy of a caller's options that the service may be given. An option that is not known here is refused. */
export function confineOptions(options: unknown, view: View, checkPath: (path: string) => void): AnyOptions {
  if (options === undefined) return {};
  if (!isRecord(options)) throw new StorageError('INVALID_ARGUMENT', 'options must be an object');
  const adapters = adaptersFor(view, checkPath) as Record<string, (value: unknown) => unknown>;
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    given.map(([name, value]) => {
      if (HARMLESS.has(name)) return [name, value];
      if (Object.hasOwn(adapters, name)) return [name, adapters[name]?.(value)];
      throw refuseOption(name);
    }),
  );
}

export function refuseOption(option: string): StorageError {
  return new StorageError('INVALID_ARGUMENT', `a scope does not take the option "${option}"`, { option });
}

function adaptersFor(view: View, checkPath: (path: string) => void): Adapters {
  const checked = (path: string) => {
    checkPath(path);
    return path;
  };
  const side = (options: unknown) => confineOptions(options, view, checkPath);
  const seeing =
    <T>(callback: (object: StorageObject) => T) =>
    (object: StorageObject) =>
      callback(view.object(object));
  const modifier = ifFunction((step: Modifier) => {
    const shown = (body: Body, object: StorageObject) => step(body, view.object(object));
    return Object.defineProperty(shown, 'name', { value: step.name });
  });
  return {
    source: side,
    dest: side,
    start: ifFunction(seeing<number | undefined>),
    modify: (steps) => [steps].flat().map((step) => modifier(step as Modifier)),
    match: ifFunction((matcher: Matcher) =>
      Object.assign(seeing(matcher), {
        prune: matcher.prune && seeing(matcher.prune.bind(matcher)),
        // A bucket lists these prefixes.
        roots: matcher.roots?.map(checked),
      }),
    ),
    rename: ifFunction((rename: (path: string) => string) => (path) => checked(rename(path))),
    onRetry: ifFunction(
      (listener: Listener<RetryEvent>) => (event: RetryEvent) =>
        listener({ ...view.place(event), error: view.error(event.error) }),
    ),
    onProgress: ifFunction(
      (listener: Listener<ProgressEvent>) => (event: ProgressEvent) =>
        listener({ ...event, file: view.place(event.file) }),
    ),
    onObject: ifFunction((listener: Listener<ObjectEvent>) => (event: ObjectEvent) => {
      const { object, dest, error } = event;
      const shown = { ...(dest && { dest: view.place(dest) }), ...(error && { error: view.error(error) }) };
      return listener({ ...event, object: view.object(object), ...shown });
    }),
  };
}

/** Any other value is the service's to judge. */
function ifFunction<Callback>(adapt: (callback: Callback) => Callback) {
  return <Value>(value: Value | Callback) => (typeof value === 'function' ? adapt(value as Callback) : value);
}
