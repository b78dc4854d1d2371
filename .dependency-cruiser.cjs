// A folder imports only from the rows above its own. Folders in one row do not know each other.
const LAYERS = [
  ['base'],
  ['platform'],
  ['crypto'],
  ['erasure'],
  ['peer'],
  ['grid'],
  ['backup/format'],
  ['backup/repository'],
  ['backup/browse'],
  ['backup/scan'],
  ['backup/restore'],
  ['backup/maintain'],
  ['jobs', 'finder'],
  ['config'],
  ['node'],
  ['status'],
  ['operations'],
  ['recovery', 'doctor'],
  ['control'],
  ['web'],
  ['daemon'],
  ['library'],
  ['cli'],
];

const inAnyOf = (folders) => `^src/(${folders.join('|')})/`;

const layerRules = LAYERS.flatMap((row, index) =>
  row.map((folder) => ({
    name: `${folder}-imports-only-layers-above-it`,
    from: { path: inAnyOf([folder]) },
    to: { path: '^src/', pathNot: inAnyOf([folder, ...LAYERS.slice(0, index).flat()]) },
  })),
);

const otherRules = [
  {
    name: 'every-file-is-in-a-layer',
    from: {},
    to: { path: '^src/', pathNot: inAnyOf(LAYERS.flat()) },
  },
  {
    name: 'backup-knows-nothing-of-peers',
    from: { path: '^src/backup/' },
    to: { path: inAnyOf(['erasure', 'peer', 'grid']) },
  },
  {
    // These are the grid itself, the way to open it, and the files that work without an open grid.
    name: 'grid-is-closed',
    from: { path: '^src/', pathNot: '^src/grid/' },
    to: {
      path: '^src/grid/',
      pathNot: '^src/grid/(grid|open-grid|settings|writer-file|root|survey-roots|choose-code)\\.ts$',
    },
  },
  {
    name: 'only-peer/libp2p-knows-libp2p',
    from: { path: '^src/', pathNot: '^src/peer/libp2p/' },
    to: { path: 'node_modules/.*libp2p' },
  },
  {
    // An import of a type counts too: it ties the reader to the other file just as much.
    name: 'no-circles',
    from: {},
    to: { circular: true },
  },
];

module.exports = {
  forbidden: [...layerRules, ...otherRules].map((rule) => ({ ...rule, severity: 'error' })),
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
