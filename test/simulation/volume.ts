import { diskOn } from './disk.js';
import { Drive, systemError } from './drive.js';

const MOUNTS = '/media/';

/** A disk for folder holders. It is mounted at the same path on whichever machine it is plugged into. */
export class Volume {
  drive = new Drive();
  /** The machine that has it now, if any. */
  pluggedInto;
  /** It is the disk of that machine itself, and goes wherever the machine goes. */
  isInternal = false;
  isDestroyed = false;
  site = 'here';
  /** By machine: when that one last had it mounted and looked at it. */
  usedAt = new Map();

  constructor(readonly name) {}

  get path() {
    return MOUNTS + this.name;
  }

  /** What was not synced may be lost, as in a power cut. */
  unplug(random) {
    if (this.pluggedInto) this.drive.cutPower(random);
    this.pluggedInto = undefined;
  }
}

/** A holder that is a folder on a volume. It has the fields that the model reads of a holding `Machine`. */
export class HeldFolder {
  isFolder = true;
  quotaBytes = 1e9;
  /** Set once the owner has added it. */
  id;

  constructor(
    readonly name,
    readonly device,
    ownerId,
  ) {
    this.path = `${device.path}/${name}`;
    this.store = `${name}/${ownerId}`;
  }

  get drive() {
    return this.device.drive;
  }

  get site() {
    return this.device.site;
  }

  get isDestroyed() {
    return this.device.isDestroyed;
  }

  get isOn() {
    return !!this.device.pluggedInto && !this.isErased;
  }
}

/**
 * The `Disk` of a machine: its own, with the volumes that are plugged in. An unplugged one leaves an empty mount point.
 * @param later As for `diskOn`.
 */
export function withVolumes(ownDisk, machine, stage, later) {
  const empty = diskOn(new Drive(), MOUNTS.slice(0, -1), later, () => undefined);
  const diskOf = (volume) => {
    const whilePluggedIn = (work) =>
      later(() => {
        if (volume.pluggedInto !== machine) throw systemError('EIO', volume.path);
        return work();
      });
    const disk = diskOn(volume.drive, volume.path, whilePluggedIn, (path, bytes) =>
      stage.onWritten?.(volume, path, bytes),
    );
    const placeOf = async (path) => ({
      fileSystem: volume.isInternal ? 'drive' : volume.name,
      folder: volume.drive.at(path.slice(volume.path.length)) && path,
    });
    return { ...disk, placeOf };
  };
  const diskAt = (path) => {
    if (!path.startsWith(MOUNTS)) return ownDisk;
    const volume = stage.volumes.find((each) => path.startsWith(`${each.path}/`));
    if (volume?.pluggedInto !== machine) return empty;
    volume.usedAt.set(machine, stage.timeline.elapsedMs);
    return diskOf(volume);
  };
  return Object.fromEntries(
    Object.keys(ownDisk).map((name) => [name, (path, ...rest) => diskAt(path)[name](path, ...rest)]),
  );
}
