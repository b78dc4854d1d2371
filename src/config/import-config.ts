import { UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { JobTable } from '../jobs/import/bacula-resources.js';
import type { ImportTarget } from '../jobs/import/bacula.js';
import type { Dibsrc } from '../jobs/import/dibsrc.js';
import type { LeftOut } from '../jobs/import/left-out.js';
import { plainName } from '../jobs/job.js';
import { type ConfigKey, parseConfig, withJob, withSetting } from './config.js';
import { settingsOf } from './dibsrc-settings.js';
import type { TomlValue } from './setting-kinds.js';

/** The text of config.toml while another tool's settings are added. Comments stay, and it is valid after every step. */
export class ConfigDraft implements ImportTarget {
  /** The settings outside jobs that were set. */
  readonly settings: Record<string, TomlValue> = {};

  /** @throws UsageError if the text has a mistake. */
  constructor(
    public text: string,
    private readonly path: string,
  ) {
    parseConfig(text, path);
  }

  /**
   * Adds a job, and never changes one that exists. If that one is the same, nothing happens, so an import can be run
   * twice.
   * @throws UsageError if a different job has that name, or the job has a mistake.
   */
  addJob(name: string, table: JobTable, comment: string): void {
    try {
      this.#setText(withJob(this.text, name, table, this.path, comment));
    } catch (error) {
      const prefix = plainName(`job.${name}.`);
      const before = Object.entries(parseConfig(this.text, this.path).written).flatMap(([key, value]) =>
        plainName(key).startsWith(prefix) ? [[key.slice(prefix.length), value]] : [],
      );
      if (JSON.stringify(before) !== JSON.stringify(Object.entries(table))) throw error;
    }
  }

  /**
   * Adds all of the settings or none.
   * @throws UsageError if the user has set one of them to another value.
   */
  addSettings(settings: Record<string, TomlValue>): void {
    const { written } = parseConfig(this.text, this.path);
    const entries = Object.entries(settings) as [ConfigKey, TomlValue][];
    const clash = entries.find(([key, value]) => key in written && String(written[key]) !== String(value));
    if (clash) throw new UsageError(`${this.path} sets ${clash[0]} already.`);
    this.#setText(entries.reduce((text, [key, value]) => withSetting(text, key, value, this.path), this.text));
    Object.assign(this.settings, settings);
  }

  /** Its settings replace those of the same keys. Returns what it left out. */
  addDibsrc(dibsrc: Dibsrc): LeftOut[] {
    const { daemonPort } = dibsrc.values;
    const { settings, leftOut } = settingsOf(
      dibsrc,
      daemonPort ? undefined : parseConfig(this.text, this.path).written.listen,
    );
    for (const { key, value } of settings) {
      this.#setText(withSetting(this.text, key, value, this.path));
      this.settings[key] = value;
    }
    return [...dibsrc.leftOut, ...leftOut];
  }

  #setText(text: string): void {
    if (Buffer.byteLength(text) > LIMITS.configBytes)
      throw new UsageError(`${this.path} would be larger than ${LIMITS.configBytes} bytes.`);
    this.text = text;
  }
}
