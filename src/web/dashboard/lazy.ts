import { Semaphore } from '../../base/concurrency.js';
import type { Context, DashboardLink, DashboardPort } from '../../operations/call.js';
import type { Dashboard } from './serve.js';

/** The daemon's dashboard. Until somebody asks for it there is no port, and none of its code is loaded. */
export class LazyDashboard implements DashboardPort {
  readonly #lock = new Semaphore();
  #running: Dashboard | undefined;

  /** A new way in. If `dashboard.port` has changed, the dashboard moves there first. */
  link(context: Required<Context>): Promise<DashboardLink> {
    const { node } = context;
    return this.#lock.run(async () => {
      const port = node.settings['dashboard.port'];
      if (port !== undefined && port !== this.#running?.port) await this.#stop();
      this.#running ??= await (await import('./serve.js')).serveDashboard(context, port ?? 0);
      return this.#running.link();
    }, node.closing);
  }

  /** Ends every visit, and the work that they started. Returns whether it was open. */
  close(): Promise<boolean> {
    return this.#lock.run(() => this.#stop());
  }

  async #stop(): Promise<boolean> {
    const running = this.#running;
    this.#running = undefined;
    await running?.stop();
    return !!running;
  }
}
