import { Redis } from 'ioredis';
import { now } from '../clock.js';
import { startDelayProxy } from '../delay-proxy.js';
import { drainBacklog } from '../passes.js';
import { quantile } from '../quantile.js';

const DELAY_MS = 1;
const PINGS = 50;

export const roundTrip = {
  name: 'round-trip',
  title: 'draining with a 1 ms round trip to Redis',
  settings: { warmUp: 5000 },
  sides: {
    troupe: { jobs: 150_000 },
    bullmq: { jobs: 15_000 },
    // It fetches one job for each round trip, so the usual warm-up would outlast the sample.
    'bee-queue': { warmUp: 1000, jobs: 2000 },
  },
  columns: ['roundTripMs'],
  targets: [{ against: 'bullmq', atLeast: 8 }],

  async pass(stage) {
    await stage.fill(0, stage.total);
    const { url, stop } = await startDelayProxy(stage.side.url, DELAY_MS);
    let worker;
    try {
      const roundTripMs = await medianPing(url);
      worker = stage.spawn({ url });
      return { ...(await drainBacklog(stage, worker)), roundTripMs };
    } finally {
      // Before the proxy, whose loss it would complain of.
      await worker?.end();
      await stop();
    }
  },
};

async function medianPing(url) {
  const redis = new Redis(url, { protocol: 2 });
  const times = [];
  try {
    while (times.length < PINGS) {
      const start = now();
      await redis.ping();
      times.push(now() - start);
    }
  } finally {
    redis.disconnect();
  }
  return quantile(times, 0.5);
}
