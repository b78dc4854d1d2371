export default { test: { include: ['test/format/freeze*.ts'], testTimeout: 240_000, hookTimeout: 240_000 } };
