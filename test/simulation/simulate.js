// `npm run simulate` starts here, after the build.
import { register } from 'node:module';

register('./typescript-hooks.js', import.meta.url);
await import('./main.js');
