import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished } from 'vitest';
import { User } from '../../test/support/processes.js';
import { needTools } from '../../test/support/tools.js';
import { packageFor } from '../support/packages.js';

/** A Windows of its own, with the zip unpacked in `C:\Program Files\dibs`, a drive D: and a share `\\nas\photos`. */
class Wine {
  top = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'dibs-wine-')));
  env = {
    ...process.env,
    WINEPREFIX: join(this.top, 'prefix'),
    WINEDEBUG: '-all',
    // Wine would offer to download the first two, and the last would put entries into the user's menus.
    WINEDLLOVERRIDES: 'mscoree=;mshtml=;winedbg.exe=d;winemenubuilder.exe=d',
    HOME: this.top,
    LANG: 'C.UTF-8',
  };
  #runs = 0;

  constructor() {
    const setUp = (...line) => execFileSync(line[0], line.slice(1), { env: this.env, stdio: 'ignore' });
    setUp('wine', 'wineboot', '--init');
    setUp('wine', 'winecfg', '-v', 'win10');
    setUp('wineserver', '--kill');
    setUp('wineserver', '--wait');
    setUp('unzip', packageFor('win-x64', this.top), '-d', this.at('C:\\Program Files'));
    fs.mkdirSync(this.at('\\\\nas\\photos'), { recursive: true });
    fs.mkdirSync(join(this.top, 'd'));
    fs.symlinkSync(join(this.top, 'd'), this.at('D:'));
    setUp('wineserver', '--persistent');
  }

  /** Where a path of Windows is on this machine. */
  at(path) {
    const below = path.replace(/^\\\\/, 'unc/').replace(/^.:/, (drive) => drive.toLowerCase());
    return join(this.env.WINEPREFIX, 'dosdevices', below.replaceAll('\\', '/'));
  }

  /** Node under Wine cannot write to a pipe of Linux, so its output goes to files. */
  spawn(line, variables = {}) {
    const files = ['out', 'err'].map((name) => join(this.top, `${++this.#runs}.${name}`));
    const fds = files.map((file) => fs.openSync(file, 'w'));
    const options = { env: { ...this.env, ...variables }, cwd: this.at('C:'), stdio: ['ignore', ...fds] };
    const child = spawn('wine', line, options as never);
    fds.forEach((fd) => fs.closeSync(fd));
    const output = () => ({ stdout: fs.readFileSync(files[0], 'utf8'), stderr: fs.readFileSync(files[1], 'utf8') });
    const exited = once(child, 'exit');
    return {
      output,
      // One that nobody waits for may end after its files have gone.
      get done() {
        return exited.then(([code]) => ({ code, ...output() }));
      },
    };
  }

  /** Starts a script in Node, with the modules of dibs at hand as `load(PATH)`. */
  script(text) {
    const load = "const load = (path) => import('file:///C:/Program Files/dibs/dist/' + path);";
    return this.spawn([NODE, '--input-type=module', '--eval', `import fs from 'node:fs'; ${load} ${text}`]);
  }

  /** Ends every process of this Windows, as a power cut would. */
  cutPower() {
    this.#endAll();
    spawnSync('wineserver', ['--persistent'], { env: this.env, stdio: 'ignore' });
  }

  destroy() {
    this.#endAll();
    fs.rmSync(this.top, { recursive: true, force: true });
  }

  /** Some of Wine's own services outlive their server, so each process is found by the prefix in its environment. */
  #endAll() {
    for (const pid of fs.readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
      try {
        if (fs.readFileSync(`/proc/${pid}/environ`, 'utf8').includes(`WINEPREFIX=${this.env.WINEPREFIX}\0`))
          process.kill(Number(pid), 'SIGKILL');
      } catch {
        // It has ended, or is another user's.
      }
    }
    spawnSync('wineserver', ['--wait'], { env: this.env, stdio: 'ignore' });
  }
}

const NODE = 'C:\\Program Files\\dibs\\node.exe';
const MAIN = 'C:\\Program Files\\dibs\\dist\\cli\\main.js';

let shared;
afterAll(() => shared?.destroy());

/** The tests of a file share one Windows. Whatever runs in it ends with each test. */
export function wineFor(context) {
  needTools(context, 'wine', 'wineserver', 'zip', 'unzip');
  shared ??= new Wine();
  onTestFinished(() => shared.cutPower());
  return shared;
}

/** A user of the zip. `dir`, `watched` and `held` are as this machine sees them, and `top` as Windows does. */
export class WindowsUser extends User {
  top;

  constructor(
    readonly wine,
    name,
    folder = 'C:\\Zoë & Co',
  ) {
    super(name, wine.at(folder));
    this.top = `${folder}\\${name}`;
  }

  run(...args) {
    return this.wine.spawn([NODE, MAIN, ...args], { DIBS_DIR: this.top }).done;
  }

  async start() {
    expect(await this.json('start')).toHaveProperty('pid');
    return this;
  }

  async kill() {}
}
