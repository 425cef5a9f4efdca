import { spawn } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { AFS, cleanEnvironment } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { freePort } from '../support/servers.js';

const BLOCK = /^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?/gms;
const FILE_NAME = /^(?:#|\/\/) ([\w.-]+\.\w+)\n/;
const PROGRAMS = { sh: ['sh', '-ec'], ts: [process.execPath, '--input-type=module', '-e'] };

/** A directory with these files, where `afs` is a command and `afs-ts` a package. */
function project(files) {
  const dir = tempDir();
  const command = `#!/bin/sh\nexec '${process.execPath}' '${AFS}' "$@"\n`;
  for (const [path, content] of Object.entries({ ...files, 'node_modules/.bin/afs': command })) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), content, { mode: 0o755 });
  }
  symlinkSync(resolve('.'), join(dir, 'node_modules/afs-ts'));
  return dir;
}

/** Resolves when the program ends, or when it says that it is listening. Errors count as output. */
function run([program, ...args], options) {
  const child = spawn(program, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  return new Promise((resolve, reject) => {
    const take = (text) => {
      output += text;
      if (/^Listening.*\n/.test(output)) resolve({ status: 0, output });
    };
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', take);
    child.on('error', reject).on('close', (status) => resolve({ status, output }));
  });
}

/**
 * Runs the `sh` and `ts` blocks of a page in order, in one directory. Each must succeed, and print exactly the `text`
 * block that follows it, or nothing. A block that starts with `# name.ext` or `// name.ext` is saved under that name instead.
 * The page's port 8080 stands for a free one, and `/srv` for the directory, to which this resolves.
 */
export async function runGuide(page, { files = {}, env = {} }) {
  const cwd = project(files);
  const PATH = [join(cwd, 'node_modules/.bin'), process.env.PATH].join(delimiter);
  const text = readFileSync(page, 'utf8').replaceAll('8080', String(await freePort()));
  for (const [, language, code, output = ''] of text.matchAll(BLOCK)) {
    const [, name] = FILE_NAME.exec(code) ?? [];
    if (name) writeFileSync(join(cwd, name), code);
    else if (language !== 'crontab') {
      expect(Object.keys(PROGRAMS)).toContain(language);
      const result = await run([...PROGRAMS[language], code], { cwd, env: cleanEnvironment({ ...env, PATH }) });
      expect.soft(result, code).toEqual({ status: 0, output: output.replaceAll('/srv', cwd) });
    }
  }
  return cwd;
}
