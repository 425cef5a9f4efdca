// node bench/picture.mjs: copies files over the `wan` link in a real terminal, and saves the screen as docs/transfer.svg.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createService } from '../dist/index.js';
import { bigFile, MB } from './fixtures.mjs';
import { afs, here, Lab } from './lab.mjs';

const [COLUMNS, CELL, LINE] = [96, 8.4, 20];
const FILES = { 'database.dump': 420, 'events.parquet': 260, 'images.tar': 340, 'model.bin': 180 };
const TYPED = ['afs ls s3://bench/nightly/', 'afs sync s3://bench/nightly ./nightly'];

function svgOf(lines) {
  const asText = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  const rows = lines.map(
    (text, row) =>
      `<text x="14" y="${26 + LINE * row}" textLength="${(text.length * CELL).toFixed(1)}" fill="${text.startsWith('$') ? '#8fd18f' : '#e6e6e6'}">${asText(text)}</text>`,
  );
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${Math.round(28 + COLUMNS * CELL)} ${20 + LINE * lines.length}" font-family="monospace" font-size="14" xml:space="preserve" style="white-space:pre">
<title>A terminal in which afs syncs four files from S3</title>
<rect width="100%" height="100%" rx="8" fill="#1e2127"/>
${rows.join('\n')}
</svg>
`;
}

const lab = new Lab();
const tmux = (...args) => String(execFileSync('tmux', ['-u', '-S', join(lab.scratch, 'tmux'), ...args]));
try {
  await lab.start();
  const { direct, env } = await lab.s3('wan');
  const fs = createService({ s3: direct });
  for (const [name, size] of Object.entries(FILES))
    await fs.copy(bigFile(lab.data, size * MB).path, `s3://bench/nightly/${name}`);
  writeFileSync(join(lab.scratch, 'afs'), `#!/bin/sh\nexec '${afs().join("' '")}' "$@"\n`, { mode: 0o755 });
  const variables = Object.entries({ ...env, PS1: '$ ', PATH: `${lab.scratch}:${process.env.PATH}` });
  const shell = ['env', ...variables.map((each) => each.join('=')), 'sh'];
  tmux('new-session', '-d', '-x', String(COLUMNS), '-y', '16', '-c', lab.scratch, ...shell);
  for (const command of TYPED) {
    tmux('send-keys', command, 'Enter');
    await sleep(6000);
  }
  writeFileSync(here('../docs/transfer.svg'), svgOf(tmux('capture-pane', '-p').trimEnd().split('\n')));
  tmux('kill-server');
} finally {
  await lab.stop();
}
