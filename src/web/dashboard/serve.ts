import { getRequestListener } from '@hono/node-server';
import { DAY, MINUTE } from '../../base/clock.js';
import { isoDate } from '../../base/dates.js';
import { Interrupted } from '../../base/errors.js';
import { newController } from '../../base/waiting.js';
import { localClient } from '../../control/api.js';
import type { Context, DashboardLink } from '../../operations/call.js';
import { serveHttp } from '../local-http.js';
import { appOf } from './app.js';
import { loadAssets } from './assets.js';
import type { DashboardContext } from './method.js';
import { Secrets } from './secrets.js';
import { Tasks } from './tasks.js';

const HOST = '127.0.0.1';
const LINK_MS = 10 * MINUTE;

export interface Dashboard {
  port: number;
  link(): Promise<DashboardLink>;
  stop(): Promise<void>;
}

/** Serves the dashboard on loopback. Its secrets are only in memory, so none outlives the port. */
export async function serveDashboard(context: Required<Context>, port: number): Promise<Dashboard> {
  const { env, paths } = context.node;
  const closing = newController();
  const dashboard: DashboardContext = {
    node: context.node,
    client: localClient(context, 'dashboard'),
    tasks: new Tasks(env, closing.signal),
    links: new Secrets(env, LINK_MS),
    visits: new Secrets(env, DAY),
    downloads: new Secrets(env, MINUTE),
  };
  const listener = getRequestListener(appOf(dashboard, await loadAssets()).fetch, { overrideGlobalObjects: false });
  const advice = 'Choose another with: dibs config set dashboard.port PORT';
  const server = await serveHttp({ host: HOST, port }, listener, { advice, log: env.log });
  return {
    port: server.port,
    async link() {
      const url = `http://${HOST}:${server.port}/#enter=${dashboard.links.issue(true)}`;
      const page = `<!doctype html><title>dibs</title><meta http-equiv="refresh" content="0;url=${url}">\n`;
      await env.disk.write(paths.dashboardLink, [Buffer.from(page)]);
      return { url, expires: isoDate(env.clock.now() + LINK_MS), file: paths.dashboardLink };
    },
    async stop() {
      closing.abort(new Interrupted('The dashboard was closed.'));
      await server.stop();
      await dashboard.tasks.settled();
      await env.disk.remove(paths.dashboardLink);
    },
  };
}
