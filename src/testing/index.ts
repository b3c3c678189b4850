/** `troupemq/testing`: for the tests of applications that use TroupeMQ. */
export { startThrowawayRedis as startTestRedis } from '../embedded/throwaway.js';
export type {
  ThrowawayOptions as TestRedisOptions,
  ThrowawayRedis as TestRedis,
} from '../embedded/throwaway.js';
export { drainQueue, type DrainOptions } from './drain.js';
export { makeJob, runHandler, type JobParts, type TestJob } from './run-handler.js';
