import { deferred } from '../../base/waiting.js';

// libp2p 3 calls Promise.withResolvers, which Node 20 lacks. Import this module before it.
(Promise as { withResolvers?: unknown }).withResolvers ??= deferred;
