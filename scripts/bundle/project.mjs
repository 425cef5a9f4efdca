import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const here = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

export const manifest = manifestIn(here('.'));

/** A comment with the licence of each package in these folders, which must go with a copy of it. */
export function notices(folders) {
  const texts = [...new Set(folders)].sort().map((folder) => {
    const { name, version, license = '' } = manifestIn(folder);
    const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`${name} ${version} ${license}`, ...files.map((file) => readFileSync(join(folder, file), 'utf8'))];
  });
  return `/*\n${texts.flat().join('\n\n').replaceAll('*/', '* /')}\n*/`;
}
