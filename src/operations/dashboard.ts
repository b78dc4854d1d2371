import { DibsError } from '../base/errors.js';
import type { DashboardLink } from './call.js';
import { operation } from './operation.js';

/** Opens the dashboard if need be, and makes a link that lets one browser in. */
export const dashboardOpen = operation({
  callers: ['command'],
  params: {},
  run({ node, daemon }): Promise<DashboardLink> {
    if (!daemon) throw new DibsError('The daemon serves the dashboard, and is not running. Run: dibs start');
    return daemon.dashboard.link({ node, daemon });
  },
});

/** Closes the dashboard for every browser. */
export const dashboardClose = operation({
  callers: ['command'],
  params: {},
  async run({ daemon }): Promise<{ closed: boolean }> {
    return { closed: (await daemon?.dashboard.close()) ?? false };
  },
});
