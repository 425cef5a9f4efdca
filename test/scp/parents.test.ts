import { expect, it } from 'vitest';
import { refusal, STATUS } from '../../managers/scp/errors.js';
import { Parents } from '../../managers/scp/parents.js';

/** A server on which others make and remove `/a`. Each request finds the next of `states` there. */
function contested(...states) {
  const next = () => (states.length > 1 ? states.shift() : states[0]);
  return {
    async mkdir() {
      if (next()) throw refusal(STATUS.failure);
    },
    async stat(path) {
      const type = path === '/' ? 'directory' : next();
      if (!type) throw refusal(STATUS.missing);
      return { type };
    },
  };
}

it('makes a directory that a failed write has just taken away', async () => {
  const parents = new Parents();
  await parents.make(contested('directory', undefined), '/a');
  expect(parents.holders).toEqual(['/']);
});

it('takes a directory that has gone and come back for no file, and for none of its own', async () => {
  const parents = new Parents();
  await parents.make(contested('directory', undefined, 'directory'), '/a');
  expect(parents.holders).toEqual([]);
});

it('refuses a name that a file has', async () => {
  await expect(new Parents().make(contested('file'), '/a')).rejects.toMatchObject({ code: 'ALREADY_EXISTS' });
});

it('gives up soon on a deep path whose first directory cannot be made', async () => {
  let tries = 0;
  const full = {
    async mkdir(path) {
      tries++;
      throw refusal(path === '/a' ? STATUS.failure : STATUS.missing);
    },
    stat: contested(undefined).stat,
  };
  await expect(new Parents().make(full, '/a/b/c/d/e/f/g/h')).rejects.toMatchObject({ code: 'UNKNOWN' });
  expect(tries).toBe(10);
});
