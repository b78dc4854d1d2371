import { expect, test } from 'vitest';
import { SECOND } from '../../../src/base/clock.js';
import { Gauge } from '../../../src/backup/scan/gauge.js';

const MB = 1e6;

/** A backup of 1000 MB to three peers who share a line of 3 MB/s, after `seconds`. Each gets every stored byte. */
function progressAfter(seconds, { compression = 1, isCounted = true, stopsAt = Infinity } = {}) {
  let now = 0;
  let [sentBytes, owedBytes] = [0, 0];
  const flows = () => ['a', 'b', 'c'].map((id) => ({ id, isRemote: true, sentBytes, owedBytes }));
  const gauge = new Gauge({ elapsed: () => now }, flows, () => 1);
  gauge.noteSurvey(1000 * MB);
  if (isCounted) gauge.noteCounted();
  for (; now < seconds * SECOND; now += SECOND) {
    if (now <= stopsAt * SECOND) {
      // The reading is far ahead of the line, as it is with an outbox.
      [sentBytes, owedBytes] = [(now / SECOND) * MB, 50 * MB];
      const readBytes = (sentBytes + owedBytes) * compression;
      gauge.sink = { newBytes: readBytes, packedData: { rawBytes: readBytes, bytes: sentBytes + owedBytes } };
      gauge.noteScan({ readBytes, toReadBytes: readBytes });
    }
    gauge.read();
  }
  now -= SECOND;
  return gauge.read();
}

test.each([1, 4])(
  'done is what the holders have, and the estimate follows the line (compression %i)',
  (compression) => {
    const progress = progressAfter(101, { compression });
    expect(progress).toMatchObject({ totalBytes: 1000 * MB, bytesPerSecond: 3 * MB, stalledMs: 0 });
    expect(progress.doneBytes / MB).toBeCloseTo(100 * compression, 0);
    expect(progress.leftMs / SECOND).toBeCloseTo(1000 / compression - 100, 0);
  },
);

test('no time is named while the total grows, or once nothing moves', () => {
  expect(progressAfter(101, { isCounted: false })).toMatchObject({ isCounting: true, leftMs: null });
  expect(progressAfter(101, { stopsAt: 40 })).toMatchObject({
    bytesPerSecond: 0,
    leftMs: null,
    stalledMs: 60 * SECOND,
  });
});
