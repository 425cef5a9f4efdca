// Sizes and durations as people write them, in flags, config files and matchers.

const MILLISECONDS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

export type TimeUnit = keyof typeof MILLISECONDS;

/** Bytes, or `undefined` for what is no size. `K` and `KiB` are 1,024, and `KB` is 1,000. */
export function parseSize(text: string): number | undefined {
  const [, amount, prefix = '', suffix = ''] = /^(\d+(?:\.\d+)?) ?(?:([kmgtp])(ib?|b)?|b)?$/i.exec(text) ?? [];
  if (!amount) return undefined;
  const power = prefix ? 'kmgtp'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.round(Number(amount) * (suffix.toLowerCase() === 'b' ? 1000 : 1024) ** power);
}

/** Milliseconds, or `undefined` for what is no duration. A bare number is one only if `bare` gives its unit. */
export function parseDuration(text: string, bare?: TimeUnit): number | undefined {
  const [, amount, unit = bare] = /^(\d+(?:\.\d+)?)(ms|[smhdw])?$/.exec(text) ?? [];
  return amount && unit ? Math.round(Number(amount) * MILLISECONDS[unit as TimeUnit]) : undefined;
}
