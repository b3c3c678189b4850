// What a keeper and its users agree on. A user is any open connection to the keeper. The keeper
// sends each user one greeting, as a line of JSON. A user leaves by sending any byte, or by dying,
// and the keeper closes the last user's connection only after the server has exited.

export type Greeting = { type: 'ready' } | { type: 'failed'; message: string };

/** Names inside the data folder. */
export const KEEPER_SOCKET = 'keeper.sock';
export const SERVER_SOCKET = 'redis.sock';
export const LOG_FILE = 'redis.log';

/** Descriptors that a keeper inherits from the user that starts it. */
export const LOCK_FD = 3;
export const FIRST_USER_FD = 4;

/** A server is ready only once it has replayed its append-only file, which may be large. */
export const START_TIMEOUT_MS = 300_000;
