import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { SMTPServer } from 'smtp-server';
import { onTestFinished } from 'vitest';
import { withJob } from '../../src/config/config.js';

/** Adds jobs to the config of a machine of the grid. */
export async function addJobs(machine, jobs) {
  let text = readFileSync(machine.paths.config, 'utf8');
  for (const [name, job] of Object.entries(jobs)) text = withJob(text, name, job, 'config');
  writeFileSync(machine.paths.config, text);
  await machine.node.reloadConfig();
}

/** A real SMTP server on loopback. `mails` grows as they arrive. */
export async function mailServer(options = {}) {
  const mails = [];
  const server = new SMTPServer({
    authOptional: true,
    disableReverseLookup: true,
    closeTimeout: 1,
    disabledCommands: 'cert' in options ? [] : ['STARTTLS'],
    ...options,
    async onData(stream, { envelope, secure, user }, done) {
      const raw = Buffer.concat(await stream.toArray()).toString();
      const headers = raw.split('\r\n\r\n')[0].replace(/\r\n[ \t]/g, ' ');
      const [to, subject] = [envelope.rcptTo.map(({ address }) => address), /^Subject: (.*)/m.exec(headers)[1]];
      mails.push({ to, subject, headers, text: raw.replaceAll('=\r\n', ''), secure, user });
      done();
    },
  }).on('error', () => undefined);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise((resolve) => server.close(resolve)));
  return { mails, address: `127.0.0.1:${server.server.address().port}` };
}

/** A web server on loopback that answers with `status`, and keeps in `posts` what it accepted. */
export async function webhookServer() {
  const hook = { posts: [], status: 200, url: '' };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const { headers, url } = request;
    const fields = headers['content-type'] === 'application/json' ? JSON.parse(String(body)) : {};
    if (hook.status === 200) hook.posts.push({ ...fields, body, headers, url });
    response.writeHead(hook.status).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  hook.url = `http://127.0.0.1:${(server.address() as { port: number }).port}/hook/s3cret-token`;
  return hook;
}
