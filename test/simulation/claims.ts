// What a user who reads `status` may take to be survivable. It goes by the words and fields that are shown.

/**
 * Each claim says what may be destroyed: the `machine` with its own disk, the whole site `here`, and any `holders` more.
 * `snapshot` must then come back from the saved kit; without one, any whole snapshot will do.
 */
export function claimsOf({
  verdict,
  survivesFire,
  summary,
  protection,
  canLoseWithKit,
  latestSnapshot: snapshot,
  backups,
}) {
  const claims = [];
  if (survivesFire || verdict?.level === 'safe') claims.push({ machine: true, here: true, holders: 0, snapshot });

  const [isSaid, machine, holders = 0] =
    /survives the loss of (this machine)?(?:(?: and )?any (\d+) holder)?/.exec(summary) ?? [];
  if (isSaid && !/no usable/.test(summary)) claims.push({ machine: !!machine, holders: Number(holders), snapshot });
  // The dashboard shows this figure.
  if (canLoseWithKit > (claims.at(-1)?.holders ?? 0))
    claims.push({ machine: false, holders: canLoseWithKit, snapshot });

  // "At risk" still says that the machine alone may go, if the holders that are silent turn out to be there.
  if (verdict && verdict.level !== 'unsafe' && claims.length === 0)
    claims.push({
      machine: true,
      holders: 0,
      hopesForSilent: true,
      snapshot: protection === 'pending' ? undefined : snapshot,
    });

  // Of a stored checkpoint, it is only said that the holders have it.
  const checkpoint = backups?.find(({ checkpoint }) => checkpoint?.stored)?.checkpoint;
  if (checkpoint && !verdict.reasons.some(({ code }) => code === 'conflict'))
    claims.push({ holders: 0, hopesForSilent: true, isToldWhere: true, checkpointFiles: checkpoint.files });
  return claims;
}

export function describeClaim({ machine, here, site, holders }) {
  const parts = [
    here ? 'a fire' : machine && 'the machine',
    site && `the site ${site}`,
    holders > 0 && `any ${holders} holders`,
  ];
  return parts.filter(Boolean).join(' and ') || 'a recovery';
}
