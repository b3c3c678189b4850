// Ends a runtime's threads from outside it. Plain JavaScript, so that scripts can use it too.
import { once } from 'node:events';

const workers = new Map();
// Node announces every thread that this one starts, from the moment that this file is loaded.
process.on('worker', (worker) => {
  const { threadId } = worker;
  workers.set(threadId, worker);
  worker.once('exit', () => workers.delete(threadId));
});

/** The `Worker` that houses an actor, or nothing while the actor has none. */
export async function threadOf(runtime, actor) {
  const { actors } = await runtime.stats();
  return workers.get(actors[actor].threadId);
}

/** Ends the threads of these actors at once, and gives how many there were. */
export async function endActors(runtime, ...actors) {
  const threads = new Set(await Promise.all(actors.map((actor) => threadOf(runtime, actor))));
  threads.delete(undefined);
  await Promise.all([...threads].map((thread) => thread.terminate()));
  return threads.size;
}

/** The next thread that is started, such as a dead actor's successor. */
export async function nextThread() {
  const [worker] = await once(process, 'worker');
  return worker;
}
