// Plays a pool that has taken every job and packed every outcome before the clock starts.
import { bare, outcomeOfThrow } from '../../../dist/handlers/verdict.js';
import { packAcks } from '../../../dist/wire/acks.js';
import { readEntries } from '../../../dist/wire/entries.js';
import { Cause, packSettlements } from '../../../dist/wire/settlement.js';

const PARCEL_JOBS = 128;
const HOUR_MS = 3_600_000;

export const acker = {
  name: 'acker',
  settings: { warmUp: 20_000, jobs: 200_000 },

  async pass(rig) {
    const figures = await settleAll(rig, packAcks, bare(Cause.completed));
    await rig.backlog.expect({ completed: rig.total });
    return figures;
  },
};

export const relocator = {
  name: 'relocator',
  settings: { warmUp: 5000, jobs: 50_000 },

  async pass(rig) {
    // The default's jitter would send a few jobs straight back to their lane.
    rig.setup.queues[0].backoff = { delayMs: HOUR_MS };
    const outcome = outcomeOfThrow(new Error('The first attempt fails'));
    const figures = await settleAll(rig, packSettlements, outcome);
    await rig.backlog.expect({ delayed: rig.total, failedAttempts: rig.total });
    return figures;
  },
};

async function settleAll(rig, pack, outcome) {
  await rig.backlog.fill();
  const jobs = (await rig.backlog.takeAll()).flatMap(({ lease: id, lane, entries: batch }) => {
    const lease = { id, lane, batch };
    return readEntries(batch).map((entry) => ({ ...entry, lease, outcome }));
  });
  const parcels = [jobs.slice(0, rig.warmUp), jobs.slice(rig.warmUp)].flatMap((part) =>
    Array.from({ length: Math.ceil(part.length / PARCEL_JOBS) }, (_, index) =>
      pack(part.slice(index * PARCEL_JOBS, (index + 1) * PARCEL_JOBS)),
    ),
  );

  let [next, sent, allowed] = [0, 0, 0];
  function send() {
    while (sent < allowed && sent - rig.passed < rig.setup.tuning.mailbox) {
      const parcel = parcels[next++];
      sent += parcel.jobs;
      port.postMessage({ type: 'settle', queue: 0, parcel }, [parcel.bytes.buffer]);
    }
  }

  await rig.start();
  const port = await rig.attach('pool', ({ count }) => {
    rig.advance(count);
    send();
  });
  return rig.measure((count) => {
    allowed = count;
    send();
  });
}
