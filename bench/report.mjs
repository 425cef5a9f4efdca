import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { chart } from './chart.mjs';
import { here } from './lab.mjs';

const MOST_RSS = 256;
const PAGE = here('../docs/performance.md');
const HEADER = [
  '| Row | Work | afs | CPU | RSS | Peers | Result | Must | Aim | Of the link | Note |',
  `|${' --- |'.repeat(11)}`,
];

const seconds = (value) => (value < 1 ? `${Math.round(value * 1000)} ms` : `${value.toFixed(value < 10 ? 2 : 1)} s`);

/** The figure that a row is judged by, how to show one, and whether it meets a target. */
function verdict({ row, contenders: [ours, peer] }) {
  if (row.by === 'link')
    return { value: row.limit / ours.wall, show: (share) => `${Math.round(share * 100)}%`, meets: (a, b) => a >= b };
  const meets = (a, b) => a <= b;
  if (row.by === 'extra')
    return { value: (ours.wall - peer?.wall) * 1000, show: (ms) => `+${Math.round(ms)} ms`, meets };
  return { value: ours.wall / peer?.wall, show: (ratio) => `${ratio.toFixed(2)}×`, meets };
}

function cells(result) {
  const { row, note = '', contenders } = result;
  const [ours, ...peers] = contenders;
  if (ours.failure) return [row.id, row.work, '**failed**', ...Array(7).fill(''), ours.failure];
  const { value, show, meets } = verdict(result);
  const isJudged = !Number.isNaN(value);
  const target = (wanted) =>
    wanted === undefined ? '' : `${show(wanted)}${isJudged && !meets(value, wanted) ? ' **missed**' : ''}`;
  return [
    row.id,
    row.work,
    seconds(ours.wall),
    seconds(ours.cpu),
    `${Math.round(ours.rss)} MB${ours.rss < MOST_RSS ? '' : ' **over**'}`,
    peers
      .map(
        ({ name, wall, cpu, rss, failure }) =>
          `${name} ${failure ? 'failed' : `${seconds(wall)} (${seconds(cpu)}, ${Math.round(rss)} MB)`}`,
      )
      .join('; '),
    isJudged ? show(value) : '',
    target(row.must),
    target(row.aim),
    row.limit ? `${Math.round((100 * row.limit) / ours.wall)}%` : '',
    note,
  ];
}

const line = (result) => `| ${cells(result).join(' | ')} |`;
let printedHeader = false;

export function printRow(result) {
  if (!printedHeader) console.log(HEADER.join('\n'));
  printedHeader = true;
  console.log(line(result));
  for (const { name, failure } of result.contenders.slice(1)) if (failure) console.error(`${name}: ${failure}`);
}

/** Replaces the measured rows in docs/performance.md, keeps the others, and draws the chart from the whole table. */
export function writeReport(results, allRows) {
  const page = readFileSync(PAGE, 'utf8');
  const lineOf = ({ id }) => {
    const result = results.find(({ row }) => row.id === id);
    return result ? line(result) : page.split('\n').find((text) => text.startsWith(`| ${id} |`));
  };
  const lines = allRows.map(lineOf).filter(Boolean);
  const table = ['<!-- table -->', setting(), '', ...HEADER, ...lines, '<!-- /table -->'].join('\n');
  writeFileSync(
    PAGE,
    page.replace(/<!-- table -->.*<!-- \/table -->/s, () => table),
  );
  const bars = lines.map((text) => text.slice(2).split(' | ')).filter((fields) => fields[6].endsWith('×') && fields[7]);
  writeFileSync(
    here('../docs/performance.svg'),
    chart(
      bars.map((fields) => ({
        label: fields[1],
        peer: fields[5].replace(/ [\d.]+ m?s .*/, ''),
        ratio: parseFloat(fields[6]),
      })),
    ),
  );
}

function setting() {
  const version = (command, ...args) =>
    /\d+\.\d+[.\d]*/.exec(execFileSync('sh', ['-c', '"$@" 2>&1', 'sh', command, ...args], { encoding: 'utf8' }))[0];
  const { dependencies } = JSON.parse(readFileSync(here('peers/package.json'), 'utf8'));
  const peers = [
    ...['aria2c', 'rclone', 'curl', 'tar'].map((name) => `${name} ${version(name, '--version')}`),
    `OpenSSH ${version('ssh', '-V')}`,
    `unzip ${version('unzip', '-v')}`,
    ...Object.entries(dependencies).map((entry) => entry.join(' ')),
  ];
  const machine = `${cpus().length} cores of ${cpus()[0].model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`;
  return `Measured on ${machine}. Peers: ${peers.join(', ')}.`;
}
