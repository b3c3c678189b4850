import { TroupeError } from '../errors.js';
import type { Command } from './connection.js';

export interface ServerFacts {
  /** Absent, like the rest, if the user may not run INFO. */
  version?: string;
  evictionPolicy?: string;
}

/** Shows that Redis answers this user, and refuses a server that is too old. */
export const preflight: Command<ServerFacts> = {
  async send(client) {
    await client.ping();
    const info = await client.info().catch((error: Error) => {
      if (error.name === 'ReplyError') return '';
      throw error;
    });
    const field = (name: string): string | undefined =>
      new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
    const version = field('redis_version');
    const [major = Infinity, minor = 0] = version?.split('.').map(Number) ?? [];
    if (major < 6 || (major === 6 && minor < 2)) {
      throw new TroupeError(
        'REDIS_UNSUPPORTED',
        `Redis ${version} is too old. TroupeMQ needs Redis 6.2 or later, or Valkey.`,
      );
    }
    return {
      version: field('valkey_version') ?? version,
      evictionPolicy: field('maxmemory_policy'),
    };
  },
};
