import { MIB } from '../core/options.js';
import type { ManifestSettings } from './manifest.js';
import type { Field } from './yaml-field.js';

const MILLISECONDS = { ns: 1e-6, us: 1e-3, µs: 1e-3, μs: 1e-3, ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const DURATION_PART = /(\d+\.?\d*|\.\d+)(ns|us|µs|μs|ms|s|m|h)/g;
const MOST_CHUNKS = 1024;
const LONGEST_TIMER = 2e9;

/** Reads the `settings` of each manifest. A value in a later one takes the place of an earlier one. */
export function readSettings(sections: readonly Field[]): ManifestSettings {
  const all = sections.map((section) =>
    section.fields(
      'parallel',
      'retries',
      'retry_delay',
      'timeout',
      'segments_per_file',
      'segment_min_size',
      'single_stream',
      // xget's keys for its own output and shortcuts. A file is always verified in full here.
      'debug',
      'debug_interval',
      'full_verify',
    ),
  );
  const last = <Value>(key: keyof (typeof all)[number], read: (field: Field) => Value | undefined) =>
    all.map((fields) => read(fields[key])).findLast((value) => value !== undefined);

  const chunks = Math.min(MOST_CHUNKS, last('segments_per_file', integer) ?? 0) || undefined;
  const smallestSplit = last('segment_min_size', integer) ?? 0;
  const settings = {
    concurrency: last('parallel', integer) || undefined,
    retries: last('retries', integer),
    retryDelay: last('retry_delay', duration),
    timeout: last('timeout', duration) || undefined,
    chunks: last('single_stream', truth) ? 1 : chunks,
    // A file that fits in the first range is never split. Tiny ranges would only multiply requests.
    chunkSize: smallestSplit >= MIB ? smallestSplit : undefined,
  };
  return Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));
}

/** `true`, `yes` and `1` in any case are true. All else is false, a variable that is not set included. */
export function truth(field: Field): boolean | undefined {
  return field.kind === 'nothing' ? undefined : /^(true|yes|1)$/i.test(field.text('').trim());
}

function integer(field: Field): number | undefined {
  const text = field.text().trim();
  if (text === '') return undefined;
  if (!/^\+?\d{1,15}(\.0+)?$/.test(text)) throw field.mistake('must be a whole number of 0 or more, in digits alone');
  return Number(text);
}

/** A duration as Go writes it, in milliseconds. */
function duration(field: Field): number | undefined {
  const text = field.text().trim().replace(/^\+/, '');
  if (text === '') return undefined;
  if (text !== '0' && text.replace(DURATION_PART, '') !== '') {
    throw field.mistake('must be a duration with its unit, such as 500ms, 5s or 1m30s');
  }
  let total = 0;
  for (const [, amount, unit] of text.matchAll(DURATION_PART)) {
    total += Number(amount) * MILLISECONDS[unit as keyof typeof MILLISECONDS];
  }
  return Math.min(LONGEST_TIMER, total > 0 ? Math.max(1, Math.round(total)) : 0);
}
