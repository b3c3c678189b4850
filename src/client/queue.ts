import { ConfigError } from '../errors.js';
import type { AddOptions } from '../jobs/add-options.js';
import { DEFAULT_ADD_POLICY, prepareJob, type AddPolicy } from '../jobs/prepare.js';
import { MAX_ID_BYTES } from '../limits.js';
import { anything, check, section, show, text } from '../options/check.js';
import { nameRule } from '../options/names.js';
import { getViews, readStatus, type Counts } from '../store/inspect.js';
import type { Added } from '../store/producer.js';
import { QueueStore } from '../store/queue-store.js';
import { Dlq } from './dlq.js';
import { jobInfoOf, type JobInfo } from './job-info.js';
import type { AddArguments, AnyHandlers, BulkJob, JobName } from './job-types.js';
import { queueOptionsRule, type QueueOptions } from './options.js';
import type { Session } from './session.js';

interface AnyBulkJob {
  name: string;
  data?: unknown;
  options?: AddOptions;
}

const idRule = text(MAX_ID_BYTES);
const bulkJobRule = section<AnyBulkJob>({ name: anything, data: anything, options: anything });

/** A handle on one queue. `Handlers` is the type of its handler module. */
export class Queue<Handlers = AnyHandlers> {
  readonly name: string;
  readonly dlq: Dlq;
  private readonly store: QueueStore;
  private readonly policy: AddPolicy;

  /** @internal */
  constructor(
    private readonly session: Session,
    name: string,
    options: QueueOptions,
    configured: QueueOptions = {},
  ) {
    this.name = check(nameRule, name, 'queue');
    const { group, maxBacklog, defaults, maxDelayMs, maxPayloadBytes } = check(
      queueOptionsRule,
      options,
      'options',
    );
    this.store = QueueStore.of(session.prefix, name, group);
    this.policy = {
      maxBacklog,
      defaults,
      maxDelayMs: maxDelayMs ?? DEFAULT_ADD_POLICY.maxDelayMs,
      maxPayloadBytes:
        maxPayloadBytes ?? configured.maxPayloadBytes ?? DEFAULT_ADD_POLICY.maxPayloadBytes,
    };
    this.dlq = new Dlq(session, this.store);
  }

  /** Adds a job. Once this resolves, Redis has it. */
  async add<Name extends JobName<Handlers>>(
    name: Name,
    ...[data, options]: AddArguments<Handlers, Name>
  ): Promise<Added> {
    const job = prepareJob(name, data, options, this.policy);
    return (await this.session.producer(this.store).add([job]))[0]!;
  }

  /** Adds any number of jobs, in order. All are checked before any is written. */
  async addBulk(jobs: readonly BulkJob<Handlers>[]): Promise<Added[]> {
    if (!Array.isArray(jobs)) throw new ConfigError('jobs', `expected an array, got ${show(jobs)}`);
    const prepared = Array.from(jobs as AnyBulkJob[], (job, index) => {
      if (!isBulkJob(job)) check(bulkJobRule, job, `jobs[${index}]`);
      return prepareJob(job.name, job.data, job.options, this.policy, `jobs[${index}].`);
    });
    return this.session.producer(this.store).add(prepared);
  }

  /** The job, or `null`. A completed job is known only for as long as its result is kept. */
  async getJob(id: string): Promise<JobInfo | null> {
    const [view] = await this.session.run(getViews(this.store, [check(idRule, id, 'id')]));
    return view ? jobInfoOf(view) : null;
  }

  /** How many jobs are in each state. `completed` is a running total. */
  async counts(): Promise<Counts> {
    return (await this.session.run(readStatus(this.store)))[0]!.counts;
  }
}

/** The quick form of `bulkJobRule`, which then only has to word the error. */
function isBulkJob(job: unknown): boolean {
  if (typeof job !== 'object' || job === null) return false;
  for (const key in job) if (key !== 'name' && key !== 'data' && key !== 'options') return false;
  return true;
}
