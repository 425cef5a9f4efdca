import type { StorageObject } from '../core/object.js';

/** A page of links to the children of the directory `path`. */
export function listingPage(path: string, children: readonly StorageObject[]): string {
  const items = children.map(({ name, type }) => {
    const slash = type === 'directory' ? '/' : '';
    // A name that is not UTF-8 holds lone surrogates, which a URL cannot.
    const href = encodeURIComponent(Buffer.from(name).toString());
    return `<li><a href="${href}${slash}">${escaped(name)}${slash}</a></li>\n`;
  });
  const title = escaped(`/${path}`);
  return `<!doctype html>\n<meta charset="utf-8">\n<title>${title}</title>\n<h1>${title}</h1>\n<ul>\n${items.join('')}</ul>\n`;
}

function escaped(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
