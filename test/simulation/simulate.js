// `npm run simulate` starts here, after the build.
import { register } from 'node:module';

if (process.env.DIBS_SIMULATED_RELEASE) register('./release-hooks.js', import.meta.url);
register('./typescript-hooks.js', import.meta.url);
await import('./main.js');
