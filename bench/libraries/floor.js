// Not a queue: the bare stream commands, with no leases, retries, events or threads.
import { Redis } from 'ioredis';

const GROUP = 'floor';
const BATCH = 256;

const open = (side) => new Redis(side.url, { protocol: 2 });

export async function work(side, handler) {
  const { default: handle } = await import(handler);
  const redis = open(side);
  const [key] = side.queues;
  await redis.xgroup('CREATE', key, GROUP, 0, 'MKSTREAM');
  void consume(redis, key, handle);
}

async function consume(redis, key, handle) {
  const read = () => redis.xreadgroup('GROUP', GROUP, 'one', 'COUNT', BATCH, 'STREAMS', key, '>');
  let reply = await read();
  while (reply) {
    // Redis reads the next batch and deletes the last while Node works on this one.
    const next = read();
    const [[, entries]] = reply;
    const ids = entries.map(([id]) => id);
    for (const [, [, json]] of entries) void handle({ data: JSON.parse(json) });
    void redis.xack(key, GROUP, ids);
    void redis.xdel(key, ids);
    reply = await next;
  }
}

export async function connect(side) {
  const redis = open(side);
  const queues = side.queues.map((key) => ({
    addBulk: (list) =>
      redis.pipeline(list.map((data) => ['xadd', key, '*', 'd', JSON.stringify(data)])).exec(),
    unfinished: () => redis.xlen(key),
  }));
  return { queues, close: () => redis.quit() };
}
