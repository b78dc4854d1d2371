/**
 * The parts of the lab. Each is a folder here, whose tests are the files that end in `.lab.ts`.
 * A part is `quick` if it is steady, and takes few enough minutes for `.ci/run`.
 */
export const PARTS = [
  { name: 'release', quick: true, about: 'the releases and the current build, working together' },
  { name: 'fire', quick: true, about: 'a house burns, and the holders elsewhere bring the files back' },
  { name: 'disks', quick: true, about: 'FAT, NTFS and other mounts as source, holder and target' },
  { name: 'hangs', quick: false, about: 'a disk stops answering, and all else goes on' },
  { name: 'long', quick: false, about: 'a long backup on a slow line, with stops, drops and a fire' },
  { name: 'dumps', quick: false, about: "the manual's recipes, with real PostgreSQL and SQLite" },
  { name: 'windows', quick: false, about: 'the zip under Wine, as owner and holder, with nodes on Linux' },
  {
    name: 'packages',
    quick: false,
    about: 'the .deb installed, the one for arm64 under qemu, and an install with no compiler',
  },
];
