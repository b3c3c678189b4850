// An HTTP server that hands its work to a queue. See README.md in this folder.
import Fastify from 'fastify';
import { startRuntime } from 'troupemq';

const app = Fastify({ logger: true });

const runtime = await startRuntime({
  logger: app.log,
  queues: { work: { handlers: new URL('./jobs.js', import.meta.url), keepResults: true } },
});
const work = runtime.queue('work', { maxBacklog: 10_000 });

const bodyOf = (properties) => ({
  schema: { body: { type: 'object', required: Object.keys(properties), properties } },
});

// Answers as soon as Redis has the job.
app.post(
  '/welcomes',
  bodyOf({ to: { type: 'string', format: 'email', maxLength: 254 } }),
  async (request, reply) => {
    const { id } = await work.add('welcome', { to: request.body.to });
    return reply.code(202).header('location', `/jobs/${id}`).send({ id });
  },
);

// Answers with the handler's result, whichever process ran it.
app.post(
  '/primes',
  bodyOf({ below: { type: 'integer', minimum: 0, maximum: 10_000_000 } }),
  (request) =>
    work.addAndWait('countPrimes', { below: request.body.below }, { waitTimeoutMs: 20_000 }),
);

app.get('/jobs/:id', async (request, reply) => {
  const job = await work.getJob(request.params.id);
  return job ? { state: job.state, result: job.result } : reply.callNotFound();
});

app.get('/health', (_request, reply) => {
  const { ok, status } = runtime.health();
  return reply.code(ok ? 200 : 503).send({ status });
});

const STATUS_OF_CODE = {
  INVALID_OPTION: 400,
  QUEUE_FULL: 429,
  REDIS_UNAVAILABLE: 503,
  WAIT_TIMEOUT: 504,
};
app.setErrorHandler((error, _request, reply) =>
  reply.code(STATUS_OF_CODE[error.code] ?? error.statusCode ?? 500).send(error),
);

// A kept-alive connection would hold the server open long after its last answer.
let stopping = false;
app.addHook('onSend', async (_request, reply) => {
  if (stopping) reply.header('connection', 'close');
});

// The order matters: open requests may be waiting for jobs, so the runtime outlasts them.
async function stop(signal) {
  if (stopping) return;
  stopping = true;
  app.log.info({ signal }, 'Stopping');
  await app.close();
  await runtime.stop();
}
process.once('SIGTERM', stop).once('SIGINT', stop);

await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) });
