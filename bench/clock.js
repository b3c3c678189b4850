/** Milliseconds on the system's monotonic clock, which all threads and processes share. */
export function now() {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** The user and system time of this whole process, with all its threads, in microseconds. */
export function cpuTime() {
  const { user, system } = process.cpuUsage();
  return user + system;
}
