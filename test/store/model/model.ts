/**
 * What one group of a queue must do, without Redis. Each rule has one method: `admit` for what an
 * add creates, `nextOut` for what a take gives, and `end` for what an ending frees.
 */
const SUSPECT_AFTER = 2;

/** For each place of a job, the state that users see. */
const STATES = {
  suspect: 'waiting',
  returned: 'waiting',
  lane: 'waiting',
  held: 'active',
  due: 'delayed',
  later: 'delayed',
  dead: 'dead',
  kept: 'completed',
};

export class Model {
  /** The jobs that can be looked up, by id, in the order in which they came to their places. */
  jobs = new Map();
  /** Every id that has been used. */
  ids = new Set();
  takenIds = new Set();
  /** For each dedupe mode and key, the id of the job that holds it. */
  claims = new Map();
  throttles = new Map();
  completed = 0;

  at(...places) {
    const jobs = [...this.jobs.values()];
    return places.flatMap((place) => jobs.filter((job) => job.place === place));
  }

  inState(state) {
    return this.at(...Object.keys(STATES).filter((place) => STATES[place] === state));
  }

  heldBy(holder) {
    return this.at('held').filter((job) => job.delivery.holder === holder);
  }

  get counts() {
    const sizes = ['waiting', 'delayed', 'active', 'dead'].map((state) => {
      return [state, this.inState(state).length];
    });
    return { ...Object.fromEntries(sizes), completed: this.completed };
  }

  /** What `getJob` must show. */
  view(id) {
    const job = this.jobs.get(id);
    if (!job) return null;
    const { name, data, attempts, failures, progress, reason, result } = job;
    const state = STATES[job.place];
    const attempt = attempts + Number(state === 'active' || state === 'completed');
    return { id, name, data, state, attempt, failures, progress, reason, result };
  }

  /** `place` is where its delay puts it. Gives what the add must answer. */
  admit({ id, ownId, name, data, dedupe, place }) {
    this.ids.add(id);
    if (ownId && (this.jobs.has(id) || this.takenIds.has(id))) return { id, created: false };
    const claim = dedupe && `${dedupe.mode}:${dedupe.key}`;
    const rival = this.jobs.get(this.claims.get(claim));
    const winner = dedupe?.mode === 'unique' ? rival?.id : this.throttles.get(claim);
    if (winner) return { id: winner, created: false };

    const replaces =
      dedupe?.mode === 'debounce' && rival && rival.place !== 'held' && !rival.started;
    const job = { id, ownId, name, data, claim, attempts: 0, interruptions: 0, failures: 0 };
    if (replaces) Object.assign(job, { id: rival.id, ownId: rival.ownId });
    if (claim) (dedupe.mode === 'throttle' ? this.throttles : this.claims).set(claim, job.id);
    this.put(job, place);
    return { id: job.id, created: !replaces };
  }

  /** A take must give `count` of `from`, and if they are `ordered`, the first ones. */
  nextOut(wanted, acceptsSuspect) {
    const alone = acceptsSuspect && this.at('suspect').length > 0;
    const place = alone ? 'suspect' : this.at('returned').length > 0 ? 'returned' : 'lane';
    const from = this.at(place);
    return { from, count: Math.min(from.length, alone ? 1 : wanted), ordered: place === 'lane' };
  }

  hold(job, delivery) {
    this.put(job, 'held');
    job.delivery = delivery;
  }

  /** The job, if this delivery is the one by which it is held. */
  jobOf(delivery) {
    const job = this.jobs.get(delivery.id);
    return job?.delivery === delivery ? job : undefined;
  }

  complete(job, kept) {
    this.completed++;
    this.end(job, job.ownId);
    if (kept) this.put(Object.assign(job, { result: kept.result }), 'kept');
  }

  /** Follows a relocator's plan, with `place` for a retry. Gives whether the job moved. */
  move(job, { action, spendsAttempt, reason }, place) {
    if (job.cancelling) return void this.end(job, true);
    if (spendsAttempt) this.spendAttempt(job);
    if (spendsAttempt || action === 'retry')
      Object.assign(job, { started: true, interruptions: 0 });
    if (action === 'interrupt') job.interruptions++;
    if (action === 'retry' || action === 'postpone') this.put(job, place);
    else if (action === 'bury') this.bury(job, reason);
    else this.put(job, job.interruptions >= SUSPECT_AFTER ? 'suspect' : 'returned');
    return true;
  }

  reclaim(holder) {
    const jobs = this.heldBy(holder);
    const leases = new Set(jobs.map((job) => job.delivery.lease));
    for (const job of jobs) {
      const onlySuspect = leases.size === 1 || job.interruptions > SUSPECT_AFTER;
      if (job.delivery.lease.alone && onlySuspect) this.spendAttempt(job);
      this.move(job, { action: 'interrupt' });
    }
    return jobs.length;
  }

  cancel(id) {
    const job = this.jobs.get(id);
    if (!job || job.place === 'kept') return 'not_found';
    if (job.place === 'held') job.cancelling = true;
    else this.end(job, job.place !== 'dead' || job.ownId);
    return job.place === 'held' ? 'signalled' : 'removed';
  }

  replay(job) {
    Object.assign(job, { attempts: 0, interruptions: 0, started: true });
    if (job.claim && !this.claims.has(job.claim)) this.claims.set(job.claim, job.id);
    this.put(job, 'lane');
  }

  end(job, idStaysTaken) {
    this.release(job);
    this.jobs.delete(job.id);
    if (idStaysTaken) this.takenIds.add(job.id);
  }

  put(job, place) {
    Object.assign(job, { place, delivery: undefined, progress: undefined, reason: undefined });
    this.jobs.delete(job.id);
    this.jobs.set(job.id, job);
  }

  private bury(job, reason) {
    this.release(job);
    this.put(job, 'dead');
    job.reason = reason;
  }

  private release(job) {
    if (this.claims.get(job.claim) === job.id) this.claims.delete(job.claim);
  }

  private spendAttempt(job) {
    job.attempts++;
    job.failures++;
    job.started = true;
  }
}
