export type Query = Record<string, string | number | readonly string[] | undefined>;

/** Without the `?`. A list repeats its name, and `undefined` leaves it out. */
export function encodeQuery(query: Query): string {
  return Object.entries(query)
    .flatMap(([name, values]) => [values ?? []].flat().map((value) => `${name}=${encodeURIComponent(value)}`))
    .join('&');
}

/** Escapes all but the unreserved characters of RFC 3986. */
export function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** One text for the usual spellings of an endpoint. */
export function endpointName({ host, pathname }: Pick<URL, 'host' | 'pathname'>): string {
  return host.replace(/^(127\.0\.0\.1|\[::1\])(?=:|$)/, 'localhost') + pathname.replace(/\/+$/, '');
}
