import { randomUUID } from 'node:crypto';
import type { Queue } from 'bullmq';
import type { ChainableCommander } from 'ioredis';
import { StorageError } from '../core/errors.js';
import { type Job, parseJson } from './job.js';
import { type Connection, LAST_WORDS_TIME, within } from './redis.js';

/** Seconds for which an abandoned run is remembered. */
const KEEP = 7 * 24 * 3600;

/** How a job stands. */
export interface JobState {
  id: string;
  stage: 'lost' | 'waiting' | 'begun' | 'ended';
  progress: unknown;
  /** The worker's report, once it has ended. */
  report: unknown;
  /** Why BullMQ gave the job up. */
  failure: string | undefined;
}

/** What a finished batch adds to its run. */
export type Tally = [files: number, bytes: number];

/** One run's jobs and records in Redis. Any command may be sent twice, when a connection breaks. */
export class Ledger {
  readonly #queue: Queue;
  /** Tells this producer from any other of the run, and its jobs from theirs. */
  readonly #token = randomUUID();
  readonly #keys: Record<'owner' | 'sent' | 'done' | 'goal', string>;
  #jobs = 0;
  #isErased = false;

  constructor(
    private readonly connection: Connection,
    run: string,
    private readonly outageTime: number,
    private readonly signal: AbortSignal,
  ) {
    const { bullmq, client, queueName } = connection;
    this.#queue = new bullmq.Queue(queueName, {
      connection: client,
      streams: { events: { maxLen: 100 } },
      defaultJobOptions: { removeOnComplete: { age: KEEP }, removeOnFail: { age: KEEP } },
    });
    // Each command reports its own failure.
    this.#queue.on('error', () => {});
    const key = (part: string) => `afs:${queueName}:${run}:${part}`;
    this.#keys = { owner: key('owner'), sent: key('sent'), done: key('done'), goal: key('goal') };
  }

  /** Takes the run over. Resolves to the jobs that earlier producers left: for each id, the key of its record. */
  async claim(): Promise<Record<string, string>> {
    const [, sent] = await this.#send((all) => all.set(this.#keys.owner, this.#token).hgetall(this.#keys.sent));
    return sent as Record<string, string>;
  }

  newId(): string {
    return `${this.#token}-${this.#jobs++}`;
  }

  async enqueue(id: string, key: string, job: Job): Promise<void> {
    await this.#send((all) => all.hset(this.#keys.sent, id, key));
    await this.#ask(this.#queue.add('transfer', job, { jobId: id }));
  }

  /** Throws if another producer has taken the run over. */
  async poll(ids: readonly string[]): Promise<JobState[]> {
    const [owner, ...jobs] = await this.#send((all) => this.#readJobs(all.get(this.#keys.owner), ids));
    if (this.#isErased) return [];
    if (owner === null) await this.#send((all) => all.setnx(this.#keys.owner, this.#token));
    else if (owner !== this.#token) throw new StorageError('ABORTED', 'another producer has taken this run over');
    return ids.map((id, index) => stateOf(id, jobs[index]));
  }

  /** Drops a job that has ended. All that stays of it is its tally, if it has a key to be kept under. */
  async retire(id: string, key: string, tally: Tally | undefined): Promise<void> {
    const { sent, done } = this.#keys;
    await this.#send((all) => (key && tally ? all.hset(done, key, tally.join()) : all).hdel(sent, id));
    await this.#ask(this.#queue.remove(id));
  }

  async has(key: string): Promise<boolean> {
    return (await this.#ask(this.connection.client.hexists(this.#keys.done, key))) === 1;
  }

  /** The sum of all tallies. */
  async total(): Promise<Tally> {
    const total: Tally = [0, 0];
    let cursor = '0';
    do {
      const [next, pairs] = await this.#ask(this.connection.client.hscan(this.#keys.done, cursor, 'COUNT', 1000));
      for (const tally of pairs.filter((_, index) => index % 2 === 1)) {
        const [files, bytes] = tally.split(',').map(Number);
        total[0] += files || 0;
        total[1] += bytes || 0;
      }
      cursor = next;
    } while (cursor !== '0');
    return total;
  }

  /** How many files the whole run has, once a listing has come to its end. */
  async goal(): Promise<number | undefined> {
    const [goal] = await this.#send((all) => all.get(this.#keys.goal));
    return goal === null ? undefined : Number(goal);
  }

  async setGoal(files: number): Promise<void> {
    await this.#send((all) => all.set(this.#keys.goal, files));
  }

  async forgetFinished(): Promise<void> {
    await this.#send((all) => all.unlink(this.#keys.done, this.#keys.goal));
  }

  /** Ends the run, so that the same command starts anew. */
  async erase(): Promise<void> {
    this.#isErased = true;
    await this.#send((all) => all.unlink(...Object.values(this.#keys)));
  }

  /**
   * Takes back the jobs that no worker has begun, if Redis answers soon. One that was begun must run again, to clean up
   * after itself.
   */
  async withdraw(ids: readonly string[]): Promise<void> {
    const { client } = this.connection;
    const work = async () => {
      const replies = (await this.#readJobs(client.multi().get(this.#keys.owner), ids).exec()) ?? [];
      const [owner, ...jobs] = replies.map(([, reply]) => reply);
      if (owner !== this.#token) return;
      const waiting = ids.filter((id, index) => stateOf(id, jobs[index]).stage === 'waiting');
      await Promise.all(waiting.map((id) => this.#queue.remove(id)));
    };
    if (client.status === 'ready') await within(LAST_WORDS_TIME, work()).catch(() => {});
  }

  async close(): Promise<void> {
    this.connection.client.disconnect();
    await within(LAST_WORDS_TIME, this.#queue.close()).catch(() => {});
  }

  /** Not by `getJob`, which would fetch each job's whole list of files. */
  #readJobs(commands: ChainableCommander, ids: readonly string[]): ChainableCommander {
    const fields = ['name', 'processedOn', 'finishedOn', 'progress', 'returnvalue', 'failedReason'];
    for (const id of ids) commands.hmget(this.#queue.toKey(id), ...fields);
    return commands;
  }

  /** Runs commands as one transaction, which also keeps the run's keys alive. */
  async #send(build: (all: ChainableCommander) => ChainableCommander): Promise<unknown[]> {
    const commands = build(this.connection.client.multi());
    for (const key of Object.values(this.#keys)) commands.expire(key, KEEP);
    const replies = (await this.#ask(commands.exec())) ?? [];
    const [error] = replies.find(([failed]) => failed) ?? [];
    if (error) throw this.connection.failure(error);
    return replies.map(([, reply]) => reply);
  }

  #ask<T>(reply: Promise<T>): Promise<T> {
    return within(this.outageTime, reply, this.signal).catch((error) => {
      // A transaction that is refused names the cause apart.
      throw this.connection.failure(error.previousErrors?.[0] ?? error);
    });
  }
}

function stateOf(id: string, fields: unknown): JobState {
  const [name, begun, ended, progress, report, failure] = fields as (string | null)[];
  const stage = !name ? 'lost' : ended ? 'ended' : begun ? 'begun' : 'waiting';
  return { id, stage, progress: parseJson(progress), report: parseJson(report), failure: failure ?? undefined };
}
