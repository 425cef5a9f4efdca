// Seeded edits of archives that other tools made. Python, which shares no code with us, says what each entry holds.
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { replace } from '../../src/modifiers/index.js';
import { sha256 } from '../support/files.js';
import { installed } from '../support/servers.js';
import { hasTools, workspace } from './support.js';

const PYTHON = `python3 ${fileURLToPath(new URL('other-tools.py', import.meta.url))}`;
const LONG = `d/${'long'.repeat(20)}/${'name'.repeat(20)}`;
const FILES = ['a', 'setuid', 'café', LONG, 'sparse', 'target', 'link1', 'link2', 'z'];
const WHEN = new Date('2024-05-06T07:08:09Z');
const OWNER = '--owner=app:1234 --group=staff:50';
const SEEDS = Number(process.env.AFS_MODEL_RUNS ?? 1);

const MAKERS = [
  ['gnu.tar', `tar -cf ../gnu.tar --format=gnu --sparse --owner=app:3000000 --group=staff:50 *`],
  ['ustar.tar', `tar -cf ../ustar.tar --format=ustar ${OWNER} .`],
  ['posix.tgz', `tar -czf ../posix.tgz --format=posix --xattrs --sparse ${OWNER} *`],
  ['bsd.tar', 'bsdtar -cf ../bsd.tar --format=pax --uid 7 --uname bin *'],
  ['7z.tar', '7zz a -snl -snh ../7z.tar *'],
  ['python.tar', `${PYTHON} pack ../python.tar`],
  ['info.zip', 'yes remark | zip -qryc ../info.zip * || true; echo whole | zip -qz ../info.zip'],
  ['info64.zip', 'zip -qry -fz ../info64.zip *'],
  ['bsd.zip', 'bsdtar -cf ../bsd.zip --format=zip *'],
  ['7z.zip', '7zz a -snl -mtc=on -mta=on ../7z.zip *'],
  ['python.zip', `${PYTHON} pack ../python.zip`],
];

/** Each edit changes the archive, and changes `entry`, as Python described it, in the way that was asked. */
const EDITS = {
  async upload({ fs, url, entry }) {
    await fs.upload(url(entry.path), 'new', { modified: WHEN });
    return { ...entry, content: sha256('new'), time: WHEN.getTime() / 1000 };
  },
  async modify({ fs, url, entry }) {
    const edited = (await fs.download(url(entry.path))).toString('latin1').replaceAll('text', 'longer');
    await fs.copy(url(entry.path), url(entry.path), { modify: replace({ text: 'longer' }), modified: WHEN });
    return { ...entry, content: sha256(edited), time: WHEN.getTime() / 1000 };
  },
  async move({ fs, url, entry }) {
    const path = `${entry.path} moved`;
    await fs.move(url(entry.path), url(path));
    return { ...entry, path, name: expect.any(String) };
  },
  async delete({ fs, url, entry }) {
    await fs.delete(url(entry.path));
  },
};

describe.skipIf(!hasTools || !installed('python3'))('an edit changes only what was asked', () => {
  it.each(MAKERS)('in %s', async (name, script) => {
    const { fs, sh, url } = workspace();
    const look = () => JSON.parse(sh(`${PYTHON} describe ${name}`));
    sh(`mkdir src; cd src; ${PYTHON} fill ${LONG}; ${script}`);
    const seed = MAKERS.findIndex(([each]) => each === name);
    const order = fc.shuffledSubarray(FILES, { minLength: FILES.length });
    sh(`cp ${name} original`);
    for (const paths of fc.sample(order, { seed, numRuns: SEEDS })) {
      sh(`cp original ${name}`);
      let expected = look();
      for (const [step, path] of paths.slice(0, 8).entries()) {
        const [kind, edit] = Object.entries(EDITS)[step % 4];
        const index = expected.entries.findIndex((entry) => entry.path === path);
        const edited = await edit({ fs, url: (inner) => url(name, inner), entry: expected.entries[index] });
        const entries = expected.entries.toSpliced(index, 1);
        if (edited) entries.splice(kind === 'move' ? entries.length : index, 0, edited);
        expected = { ...expected, entries };
        if (step % 4 === 3) expect(look(), `after ${paths.slice(0, step + 1)}`).toEqual(expected);
      }
      sh(name.endsWith('zip') ? `unzip -tq ${name}; 7zz t ${name}` : `tar -xOf ${name} > /dev/null`);
      sh(`bsdtar -xOf ${name} > /dev/null`);
    }
  });
});
