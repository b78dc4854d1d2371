// Loaded into every thread of a command. It notes in the file READS_LOG the size of each read below the folder READS_BELOW.
const fs = process.getBuiltinModule('node:fs');

const { readSync } = fs;
fs.readSync = (fd, ...rest) => {
  const bytes = readSync(fd, ...rest);
  if (bytes > 0 && fs.readlinkSync(`/proc/self/fd/${fd}`).startsWith(process.env.READS_BELOW))
    fs.appendFileSync(process.env.READS_LOG, `${bytes}\n`);
  return bytes;
};
process.getBuiltinModule('node:module').syncBuiltinESMExports();
