import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { chart } from './chart.mjs';
import { here } from './lab.mjs';

const MOST_RSS = 256;
const PAGE = here('../docs/performance.md');
const FOR_READERS = ['Row', 'Work', 'afs', 'CPU', 'RSS', 'Peers', 'Result', 'Of the link', 'Note'];
const WITH_TARGETS = FOR_READERS.toSpliced(FOR_READERS.indexOf('Result') + 1, 0, 'Must', 'Aim');

const seconds = (value) => (value < 1 ? `${Math.round(value * 1000)} ms` : `${value.toFixed(value < 10 ? 2 : 1)} s`);

/** The figure that a row is judged by, how to show one, and whether it meets a target. The fastest peer comes first. */
function verdict({ row, contenders: [ours, peer] }) {
  if (row.by === 'link')
    return { value: row.limit / ours.wall, show: (share) => `${Math.round(share * 100)}%`, meets: (a, b) => a >= b };
  if (row.by === 'speed-up')
    return {
      value: row.plain / ours.wall,
      show: (times) => `${times.toFixed(1)} times as fast`,
      meets: (a, b) => a >= b,
    };
  const meets = (a, b) => a <= b;
  if (row.by === 'extra')
    return { value: (ours.wall - peer?.wall) * 1000, show: (ms) => `+${Math.round(ms)} ms`, meets };
  const wall = row.by === 'slowest run' ? ours.slowest : ours.wall;
  return { value: wall / peer?.wall, show: (ratio) => `${ratio.toFixed(2)}×`, meets };
}

function cells(result) {
  const { row, note = '', contenders } = result;
  const [ours, ...peers] = contenders;
  if (ours.failure) return { Row: row.id, Work: row.work, afs: '**failed**', Note: ours.failure };
  const { value, show, meets } = verdict(result);
  const isJudged = !Number.isNaN(value);
  const target = (wanted) =>
    wanted === undefined ? '' : `${show(wanted)}${isJudged && !meets(value, wanted) ? ' **missed**' : ''}`;
  return {
    Row: row.id,
    Work: row.work,
    afs: seconds(ours.wall),
    CPU: seconds(ours.cpu),
    RSS: `${Math.round(ours.rss)} MB${ours.rss < (row.mostRss ?? MOST_RSS) ? '' : ' **over**'}`,
    Peers: peers
      .map(
        ({ name, wall, cpu, rss, failure }) =>
          `${name} ${failure ? 'failed' : `${seconds(wall)} (${seconds(cpu)}, ${Math.round(rss)} MB)`}`,
      )
      .join('; '),
    Result: isJudged ? show(value) : '',
    Must: target(row.must),
    Aim: target(row.aim),
    'Of the link': row.limit ? `${Math.round((100 * row.limit) / ours.wall)}%` : '',
    Note: note,
  };
}

const tableLine = (texts) => `| ${texts.join(' | ')} |`;
const header = (columns) => [tableLine(columns), tableLine(columns.map(() => '---'))];
const line = (result, columns) => tableLine(columns.map((column) => cells(result)[column] ?? ''));
let printedHeader = false;

export function printRow(result) {
  if (!printedHeader) console.log(header(WITH_TARGETS).join('\n'));
  printedHeader = true;
  console.log(line(result, WITH_TARGETS));
  for (const { name, failure } of result.contenders.slice(1)) if (failure) console.error(`${name}: ${failure}`);
}

/** Replaces the measured rows in docs/performance.md, keeps the others, and draws the chart from the whole table. */
export function writeReport(results, allRows) {
  const page = readFileSync(PAGE, 'utf8');
  const lineOf = ({ id }) => {
    const result = results.find(({ row }) => row.id === id);
    return result ? line(result, FOR_READERS) : page.split('\n').find((text) => text.startsWith(`| ${id} |`));
  };
  const lines = allRows.map(lineOf).filter(Boolean);
  const table = ['<!-- table -->', setting(), '', ...header(FOR_READERS), ...lines, '<!-- /table -->'].join('\n');
  writeFileSync(
    PAGE,
    page.replace(/<!-- table -->.*<!-- \/table -->/s, () => table),
  );
  const hasTarget = (id) => allRows.some((row) => row.id === id && row.must);
  const bars = lines
    .map((text) => text.slice(2).split(' | '))
    .filter((fields) => fields[6].endsWith('×') && hasTarget(fields[0]));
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
