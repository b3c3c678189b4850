// The runtime that the Python runner and producer connect to.
import { startRuntime } from 'troupemq';

const runtime = await startRuntime({
  runners: { python: { inbound: true } },
  frameServer: { port: Number(process.env.PORT ?? 7400), token: process.env.TROUPE_RUNNER_TOKEN },
  queues: { texts: { runner: 'python' } },
  handleSignals: true,
});
runtime.on('completed', ({ id, result }) => console.log(id, result));
runtime.on('dead', ({ id, reason, error }) => console.log(id, reason, error.message));
console.log(`Listening on 127.0.0.1:${runtime.frameServer.port}`);
