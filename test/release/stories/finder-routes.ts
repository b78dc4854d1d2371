// Every route of a finder, as another program or a browser calls it.
import { newSigner, recordRequest, serveFinder } from '../support/finder-caller.js';
import type { Stage } from '../support/stage.js';

const DAY_MS = 86_400_000;

/** The same terms as the form has when only its name is filled in. */
function offerNamed(name: string, nonceDigit: string) {
  return {
    ...{ name, nonce: nonceDigit.repeat(32), region: '', note: '', contact: '' },
    ...{ minBytes: 10e9, maxBytes: 100e9, ratio: 1, contracts: 1, deleteDelayMs: 14 * DAY_MS },
    ...{ talk: 'any', listen: 'any', posted: Date.now(), expires: Date.now() + DAY_MS },
  };
}

export async function finderRoutes(stage: Stage) {
  const { url } = await serveFinder(stage.builds.finder);
  const request = (route: string, parts = {}) => recordRequest(stage, url, route, parts);
  const { key, sign } = await newSigner(url);

  stage.scene = 'nobody has registered';
  await request('GET /health');
  await request('GET /api/v1');
  await request('GET /api/v1/nothing');
  await request('GET /api/v1/nodes/…', { values: [key] });
  await request('GET /api/v1/offer?name=attic');
  await request('GET /api/v1/offers?sort=sideways');
  await request('GET /api/v1/drafts/unknown');
  await request('POST /api/v1/nodes', { body: {} });
  await request('POST /api/v1/offers', { body: await sign('offer', offerNamed('attic', 'a')) });

  stage.scene = 'a form is filled in';
  await request('GET /register');
  const { location } = await request('POST /register', { body: new URLSearchParams({ name: 'attic' }) });
  const code = location.split('/').at(-1);
  await request('GET /register/…', { values: [code] });
  await request('GET /api/v1/drafts/…', { values: [code] });

  stage.scene = 'a key registers and posts';
  const registration = await sign('node', { addresses: ['127.0.0.1:1'], peers: '' });
  await request('POST /api/v1/nodes', { body: registration });
  await request('GET /api/v1/nodes/…', { values: [key] });
  const { json: posted } = await request('POST /api/v1/offers', {
    body: await sign('offer', offerNamed('attic', 'a')),
  });
  await request('GET /api/v1/drafts/…', { values: [code] });
  await request('GET /api/v1/offer?name=attic');
  await request('GET /');
  await request('GET /offers/…', { values: [posted.id] });

  stage.scene = 'there are two offers';
  await request('POST /api/v1/offers', { body: await sign('offer', offerNamed('cellar', 'b')) });
  const { json: page } = await request('GET /api/v1/offers?limit=1&sort=newest');
  await request('GET /api/v1/offers?limit=1&sort=newest&after=…', { values: [page.next] });
  await request('GET /api/v1/offers?give=20GB&get=20GB&sort=space&key=…', { values: [key] });
  await request('GET /api/v1/offers?region=nowhere&sort=ratio');
  await request('GET /api/v1/offers?sort=expires');

  stage.scene = 'a statement is sent again';
  await request('POST /api/v1/nodes', { body: registration });

  stage.scene = 'a statement is forged';
  const forged = { ...(await sign('leave')), signature: registration.signature };
  await request('POST /api/v1/leave', { body: forged });

  stage.scene = 'the key leaves';
  await request('POST /api/v1/withdrawals', { body: await sign('withdrawal', { offer: posted.id }) });
  await request('POST /api/v1/leave', { body: await sign('leave') });
}
