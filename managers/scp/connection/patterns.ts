/** OpenSSH's pattern: `*` is any text, and `?` is one character. */
export function wildcard(pattern: string, flags = ''): RegExp {
  const escaped = pattern.replace(/[\\^$.+()[\]{}|]/g, '\\$&');
  return new RegExp(`^${escaped.replaceAll('?', '.').replaceAll('*', '.*')}$`, `s${flags}`);
}

/** Whether one of the patterns matches, and none that starts with `!` does. */
export function matchesList(patterns: readonly string[], text: string, flags = ''): boolean {
  const matching = patterns.filter((pattern) => wildcard(pattern.replace(/^!/, ''), flags).test(text));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}
