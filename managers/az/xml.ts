// Azure's replies are plain: no comments, no CDATA, and no element inside another of its name, but in metadata.
import { StorageError } from '../../src/core/errors.js';

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

export function unescapeXml(text: string): string {
  return text.replace(/&(?:#(\w+)|(\w+));/g, (whole, number, name) =>
    number ? String.fromCodePoint(Number(`0${number}`)) : (ENTITIES[name] ?? whole),
  );
}

/** The content of each element called `name`, as it is written. */
export function elements(xml: string, name: string): string[] {
  return Array.from(xml.matchAll(new RegExp(`<${name}>(.*?)</${name}>`, 'gs')), ([, content = '']) => content);
}

/** The text of each element that holds no other, by name. */
export function fields(xml: string): Record<string, string | undefined> {
  const leaves = xml.matchAll(/<([\w-]+)(?:>([^<]*)<\/\1>| ?\/>)/g);
  return Object.fromEntries(Array.from(leaves, ([, name, text = '']) => [name, unescapeXml(text)]));
}

/** Any other reply, or half of one, would pass for an empty result. */
export function checkRoot(xml: string, root: string): string {
  if (new RegExp(`</${root}>\\s*$|<${root} ?/>\\s*$`).test(xml.slice(-100))) return xml;
  throw new StorageError('UNAVAILABLE', "the reply is cut short or is not Azure's; check the endpoint");
}

/** `content` is not escaped. */
export function document(root: string, content: string): Buffer {
  return Buffer.from(`<?xml version="1.0" encoding="utf-8"?><${root}>${content}</${root}>`);
}

/** What asks for the next page of a listing, if there is one. */
export function nextMarker(xml: string): string | undefined {
  return fields(xml.slice(Math.max(0, xml.lastIndexOf('<NextMarker')))).NextMarker || undefined;
}
