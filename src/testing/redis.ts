import {
  startThrowawayRedis,
  type ThrowawayOptions,
  type ThrowawayRedis,
} from '../embedded/throwaway.js';
import { check, integer, listOf, rule, section, text } from '../options/check.js';

export type TestRedisOptions = ThrowawayOptions;
export type TestRedis = ThrowawayRedis;

const MAX_PATH_BYTES = 4096;

const redisRule = section<TestRedisOptions>({
  port: integer(1, 65_535),
  args: listOf(rule('a string', (value) => typeof value === 'string')),
  dir: text(MAX_PATH_BYTES),
  binary: text(MAX_PATH_BYTES),
});

/** Starts a private server on loopback that saves nothing and does not outlive this process. */
export async function startTestRedis(options: TestRedisOptions = {}): Promise<TestRedis> {
  return startThrowawayRedis(check(redisRule, options, 'options'));
}
