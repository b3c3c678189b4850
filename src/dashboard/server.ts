/** The dashboard on a port of its own, for `troupe dashboard`. */
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { ConfigError, TroupeError } from '../errors.js';
import { bracketed } from '../options/address.js';
import { show } from '../options/check.js';
import { isLoopback } from '../options/loopback.js';
import { isSameToken } from '../options/token.js';
import { createDashboard } from './index.js';
import type { DashboardOptions } from './options.js';
import { Refusal, sendRefusal } from './replies.js';

export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 7680;
export const TOKEN_VARIABLE = 'TROUPE_DASHBOARD_TOKEN';
const MIN_TOKEN_LENGTH = 16;

export interface Binding {
  host?: string;
  port?: number;
  token?: string;
}

export interface DashboardServer {
  url: string;
  close(): Promise<void>;
}

export function checkBinding({ host = DEFAULT_HOST, token }: Binding): void {
  const advice = 'Make one with `openssl rand -hex 16`';
  if (token === undefined && !isLoopback(host)) {
    throw new ConfigError(
      '--host',
      `other machines could reach ${show(host)}, so it needs a token in ${TOKEN_VARIABLE}. ${advice}`,
    );
  }
  if (token !== undefined && token.length < MIN_TOKEN_LENGTH) {
    throw new ConfigError(
      TOKEN_VARIABLE,
      `expected at least ${MIN_TOKEN_LENGTH} characters, got ${token.length}. ${advice}`,
    );
  }
}

export async function serveDashboard(
  options: Binding & Omit<DashboardOptions, 'authorize'>,
): Promise<DashboardServer> {
  checkBinding(options);
  const { host = DEFAULT_HOST, port = DEFAULT_PORT, token, ...rest } = options;
  const dashboard = createDashboard({ ...rest, authorize: 'anyone' });
  const server = createServer((request, response) => {
    const refusal = token === undefined ? checkHost(request) : checkToken(request, token);
    if (refusal) sendRefusal(response, refusal);
    else void dashboard(request, response);
  });
  await once(server.listen(port, host), 'listening').catch((cause: NodeJS.ErrnoException) => {
    const where = `port ${port} of ${show(host)} (${cause.code})`;
    const message = `The dashboard cannot listen on ${where}. Choose another --port or --host`;
    throw new TroupeError('LISTEN_FAILED', message, { cause });
  });
  const { address, port: bound } = server.address() as AddressInfo;
  return {
    url: `http://${bracketed(address)}:${bound}/`,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}

/** Any site can point a name of its own at loopback, and then read as the same origin. */
function checkHost({ headers }: IncomingMessage): Refusal | undefined {
  const [, bracketed, plain] = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(headers.host ?? '') ?? [];
  if (isLoopback(bracketed ?? plain ?? '')) return undefined;
  return new Refusal(403, `Open it as localhost, or set ${TOKEN_VARIABLE} to use another name.`);
}

/** Basic authentication has the browser ask for the token, which so stays out of every URL. */
function checkToken({ headers }: IncomingMessage, token: string): Refusal | undefined {
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(headers.authorization ?? '') ?? [];
  const login = Buffer.from(value, 'base64').toString();
  const given = scheme.toLowerCase() === 'basic' ? login.slice(login.indexOf(':') + 1) : value;
  if (isSameToken(given, token)) return undefined;
  return new Refusal(401, 'Sign in with any user name, and the token as the password.', {
    'www-authenticate': 'Basic realm="TroupeMQ", charset="UTF-8"',
  });
}
