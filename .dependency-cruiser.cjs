// A folder imports only from those listed before it.
const layers = ['base', 'crypto', 'erasure', 'peer', 'grid', 'backup', 'jobs', 'finder', 'daemon', 'library', 'cli'];

module.exports = {
  forbidden: [
    ...layers.slice(0, -1).map((layer, index) => ({
      name: `${layer}-imports-only-lower-layers`,
      severity: 'error',
      from: { path: `^src/${layer}/` },
      to: { path: `^src/(${layers.slice(index + 1).join('|')})/` },
    })),
    {
      name: 'backup-knows-nothing-of-peers',
      severity: 'error',
      from: { path: '^src/backup/' },
      to: { path: '^src/(erasure|peer|grid)/' },
    },
    {
      name: 'only-the-transport-knows-libp2p',
      severity: 'error',
      from: { path: '^src/', pathNot: '^src/peer/libp2p-' },
      to: { path: 'node_modules/.*libp2p' },
    },
    {
      name: 'no-cycles',
      severity: 'error',
      from: {},
      to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
    },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
