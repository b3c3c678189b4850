import { isIPv6 } from 'node:net';

/** A host as it is written before a port, where an IPv6 address needs brackets. */
export function bracketed(host: string): string {
  return isIPv6(host) ? `[${host}]` : host;
}
