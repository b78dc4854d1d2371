import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import { DibsError, Interrupted } from '../../base/errors.js';
import { textOf } from '../../base/raw-path.js';
import { formatSize } from '../../base/units.js';
import { abortable, withController } from '../../base/waiting.js';
import type { Call } from '../../operations/call.js';
import { type Download, nameOf, parentOf } from './chosen.js';
import type { DashboardContext } from './method.js';
import { failuresOf } from './result-lines.js';

/** Whatever the bytes are, a browser saves them and shows nothing. */
function headersFor(name: string): Record<string, string> {
  const encoded = encodeURIComponent(name).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return {
    'content-type': 'application/octet-stream',
    'content-disposition': `attachment; filename="${name.replace(/[^\w. -]/g, '_')}"; filename*=UTF-8''${encoded}`,
    'content-security-policy': "default-src 'none'; sandbox",
  };
}

async function fetchInto({ client }: DashboardContext, { as, ...chosen }: Download, call: Call): Promise<void> {
  if (as === 'file') return void (await client('cat', { ...chosen, path: textOf(chosen.exactPath) }, call));
  const failures = failuresOf(await client('tar', { ...chosen, stripPrefix: parentOf(chosen) }, call));
  if (failures.length > 0) throw new DibsError([...failures, 'Use Restore to get the rest.'].join('\n'));
}

/**
 * Streams a file, or a folder as a tar archive, as a task. If any of it cannot be had the connection is cut, so that
 * the browser never keeps a part as if it were the whole.
 */
export function sendDownload(dashboard: DashboardContext, download: Download, response: ServerResponse): void {
  const name = nameOf(download) + (download.as === 'tar' ? '.tar' : '');
  dashboard.tasks.start(`Download ${name}`, (call) =>
    withController([call.signal], async (controller) => {
      const { signal } = controller;
      response.once('close', () => controller.abort(new Interrupted('The browser stopped the download.')));
      response.writeHead(200, headersFor(name)).flushHeaders();
      let done = 0;
      const write: Call['write'] = async (bytes) => {
        done += bytes.length;
        call.progress({ label: 'Downloading', done });
        // A copy, because the caller may reuse its buffer before the socket has sent it.
        if (!response.write(Buffer.from(bytes))) await abortable(once(response, 'drain'), signal);
      };
      try {
        // A download is whole or throws, so there is no ending to show.
        await fetchInto(dashboard, download, { ...call, signal, write, ended: undefined });
        await finished(response.end(), { signal: call.signal });
      } catch (error) {
        response.destroy();
        throw error;
      }
      return [`Sent ${formatSize(done)} to the browser.`];
    }),
  );
}
