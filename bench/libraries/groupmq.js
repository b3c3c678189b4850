import { Queue, Worker } from 'groupmq';
import { Redis } from 'ioredis';
import { keyOf } from '../payload.js';

function open(side) {
  return side.queues.map((namespace) => {
    return new Queue({ redis: new Redis(side.url, { maxRetriesPerRequest: null }), namespace });
  });
}

export async function work(side, handlerUrl) {
  const { default: handler } = await import(handlerUrl);
  // A worker runs from its construction, and `run` settles only when it stops.
  for (const queue of open(side)) new Worker({ queue, handler, concurrency: 100 });
}

export async function connect(side) {
  const queues = open(side);
  return {
    queues: queues.map((queue) => adapt(queue, side)),
    close: () => Promise.all(queues.map((queue) => queue.close())),
  };
}

function adapt(queue, side) {
  const add = (data) => queue.add({ groupId: keyOf(data, side), data });
  return {
    add,
    addBulk: (list) => Promise.all(list.map(add)),
    async unfinished() {
      const { waiting, delayed, active, failed } = await queue.getJobCounts();
      return waiting + delayed + active + failed;
    },
  };
}
