import { once } from 'node:events';
import { request } from 'node:http';
import { openPage } from './browser.js';

/** One request on a connection of its own, with exactly these headers. It rejects if the answer is cut short. */
export async function exchange(url, { method = 'GET', headers = {}, body = undefined } = {}) {
  const [response] = await once(request(url, { method, headers, agent: false }).end(body), 'response');
  const bytes = Buffer.concat(await response.toArray());
  return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
}

/** Lets a program into a machine's dashboard, the way that the page does it. */
export async function visit(machine) {
  const { origin, hash } = new URL((await machine.call('dashboardOpen')).url);
  const post = (path, secret, body = undefined, headers = {}) =>
    exchange(origin + path, {
      method: 'POST',
      body,
      headers: { origin, authorization: `Bearer ${secret}`, ...headers },
    });
  const link = hash.split('=')[1];
  const { secret } = JSON.parse((await post('/enter', link)).text);
  const ask = async (name, params = {}, headers = {}) => {
    const { status, text } = await post(`/api/${name}`, secret, JSON.stringify(params), headers);
    return { status, ...JSON.parse(text) };
  };
  return { origin, link, secret, post, ask };
}

/** A machine's dashboard in Chromium. */
export async function openDashboard(context, machine) {
  const { url } = await machine.call('dashboardOpen');
  const page = await openPage(context, new URL(url).origin);
  await page.goto(url);
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).click();
  return {
    page,
    press,
    dialog: page.getByRole('dialog'),
    follow: (name) => page.getByRole('link', { name, exact: true }).click(),
    see: (text) => page.getByText(text).first().waitFor(),
    seeHeading: (name) => page.getByRole('heading', { name, exact: true }).waitFor(),
  };
}
