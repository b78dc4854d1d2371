// Backs a folder up to the holders of your node, and restores it somewhere else.
//   node examples/back-up.js FOLDER TARGET
import { DibsError, openNode } from 'dibs';

const [folder, target] = process.argv.slice(2);
let node;
try {
  node = await openNode();
  node.on('notice', (message) => console.error(message));
  node.on('progress', ({ label, done }) => console.error(`${label}: ${done}`));

  const { snapshot, files, problemCount, protection } = await node.backup({ paths: [folder] });
  console.log(`Backed up ${files} files.`);

  const { restored, failedCount } = await node.restore({ snapshot: snapshot ?? 'latest', to: target });
  console.log(`Restored ${restored} files.`);

  const { verdict, summary } = await node.status();
  console.log(verdict?.headline ?? summary);
  if (protection !== 'protected' || problemCount + failedCount > 0) process.exitCode = 3;
} catch (error) {
  if (!(error instanceof DibsError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await node?.close();
}
