import { compressBound, compressInto } from '../backup/format/zstd.js';
import { IS_MAC } from '../base/system.js';
import { checkNativeModules, optionalModule } from '../platform/native-modules.js';
import { HAS_LINUX_CALLS } from '../platform/system-calls.js';
import { type Finding, ok } from './check.js';

/** Says which code compresses and makes parity. Either way the install is whole. */
export function checkInstall(): Finding {
  checkNativeModules();
  compressInto(new Uint8Array(compressBound(1)), new Uint8Array(1), 1);
  const compression = optionalModule('zstd-napi') ? 'native code' : 'WebAssembly';
  const parity = optionalModule('@ronomon/reed-solomon') ? 'native code' : 'JavaScript';
  const system = `Node ${process.versions.node}, ${process.platform} on ${process.arch}`;
  const notKept = HAS_LINUX_CALLS
    ? ''
    : ` Here a backup keeps no holes${IS_MAC ? '' : ', extended attributes'} or ACLs.`;
  return ok(`It is whole, on ${system}. Compression is by ${compression}, and parity by ${parity}.${notKept}`);
}
