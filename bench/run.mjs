// npm run bench -- [--runs N] [--only-afs] [--write] [--list] [pattern...]
//
// A row is `{ id, work, must, aim, limit, prepare(lab) }`. `prepare` gives `{ afs, peers, before, check, note }`: our command,
// the peers' by name, what to do before each run, a check of its result, and a remark. A row is judged against its fastest
// peer, unless its `by` names another rule of report.mjs.
import { parseArgs } from 'node:util';
import { Lab } from './lab.mjs';
import { measure, median } from './measure.mjs';
import { printRow, writeReport } from './report.mjs';
import archives from './rows/archives.mjs';
import azure from './rows/azure.mjs';
import features from './rows/features.mjs';
import growth from './rows/growth.mjs';
import http from './rows/http.mjs';
import listing from './rows/listing.mjs';
import load from './rows/load.mjs';
import local from './rows/local.mjs';
import manifests from './rows/manifests.mjs';
import queue from './rows/queue.mjs';
import s3 from './rows/s3.mjs';
import ssh from './rows/ssh.mjs';

const flag = { type: 'boolean' };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '3' }, 'only-afs': flag, write: flag, list: flag },
});
const ROWS = [
  ...http,
  ...s3,
  ...azure,
  ...listing,
  ...ssh,
  ...local,
  ...archives,
  ...features,
  ...queue,
  ...growth,
  ...load,
  ...manifests,
];
const chosen = ROWS.filter(
  ({ id }) => positionals.length === 0 || positionals.some((pattern) => new RegExp(pattern).test(id)),
);

/** A peer that takes this many times as long as the fastest is not run again. */
const OUT_OF_THE_RACE = 1.3;

function stillRunning([ours, ...peers]) {
  const best = ({ runs, failure }) => (failure ? Infinity : Math.min(...runs.map(({ wall }) => wall)));
  const fastest = Math.min(...peers.map(best));
  return [ours, ...peers.filter((peer) => best(peer) <= OUT_OF_THE_RACE * fastest)].filter(({ failure }) => !failure);
}

async function runRow(lab, row) {
  const { afs, peers = {}, before, check, note } = await row.prepare(lab);
  const commands = Object.entries({ afs, ...(values['only-afs'] ? {} : peers) });
  const contenders = commands.map(([name, command]) => ({ name, command, runs: [] }));
  const result = { row };
  for (let round = 0; round < (row.runs ?? Number(values.runs)); round++) {
    for (const contender of stillRunning(contenders)) {
      const { name, command, runs } = contender;
      lab.prepareRun();
      await before?.(name);
      try {
        const asked = Array.isArray(command) ? { argv: command } : command;
        const run = await measure({ ...asked, env: { ...lab.trust, ...asked.env } }, lab.scratch);
        await check(name, run);
        runs.push(run);
        if (name === 'afs') result.note = await note?.(run);
      } catch (error) {
        contender.failure = error.message;
      }
    }
  }
  const [ours, ...others] = contenders.map(({ name, runs, failure }) => {
    const [wall, cpu, rss] = ['wall', 'cpu', 'rss'].map((field) => median(runs.map((run) => run[field])));
    return failure ? { name, failure } : { name, wall, cpu, rss, slowest: Math.max(...runs.map((run) => run.wall)) };
  });
  result.contenders = [ours, ...others.sort((a, b) => (a.wall ?? Infinity) - (b.wall ?? Infinity))];
  return result;
}

if (values.list) {
  for (const { id, work } of chosen) console.log(id.padEnd(24), work);
} else {
  const lab = new Lab();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => lab.stop().finally(() => process.exit(130)));
  const results = [];
  try {
    await lab.start();
    for (const row of chosen) {
      const result = await runRow(lab, row).finally(() => lab.endRow());
      printRow(result);
      results.push(result);
      if (values.write) writeReport(results, ROWS);
    }
  } finally {
    await lab.stop();
  }
  if (results.some(({ contenders: [ours] }) => ours.failure)) process.exitCode = 1;
}
