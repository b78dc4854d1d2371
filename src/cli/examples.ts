import type { Command } from 'commander';
import type { Terminal } from './terminal.js';

const FINDER = 'https://finder.example.org';

/** Each is shown in the help of the command that it runs. A family of commands shows the first of each member. */
const EXAMPLES = [
  'init --name laptop',
  'init --listen none --key key.asc',
  'start',
  'stop',
  'service install',
  'service install --system --dir /srv/dibs',
  'service uninstall',
  'status',
  'status --json',
  'doctor',
  'doctor --kit kit.txt',
  'config get keep.daily',
  'config set bandwidth.up 2MB',
  'config check',
  'invite --give 50GB --get 50GB',
  'join CODE',
  'join CODE --passive --name office',
  'peer list',
  'peer key',
  'peer add --folder /media/usb --name usb',
  'peer edit office --give 100GB',
  'peer retire usb',
  'peer remove office',
  'backup',
  "backup ~/Documents --exclude '*.tmp' --wait",
  'snapshots --at yesterday',
  'ls latest autoBackup/Documents',
  "find '*.pdf'",
  'history Documents/report.odt',
  'diff 3fa9c1d2 latest',
  'cat notes.txt --at yesterday',
  'restore --to ~/restored',
  "restore --at '3d ago' --path '*.odt' --to ~/restored",
  'kit --out kit.txt',
  'drill --kit kit.txt',
  'drill --kit kit.txt --sample 200',
  'recover --kit kit.txt --to ~/recovered',
  'recover --key key.asc --peer friend.example.org:6363',
  'resume',
  'audit --all',
  'repair',
  'verify --level data',
  'snapshot remove 3fa9c1d2',
  'snapshot pin latest',
  'snapshot unpin 3fa9c1d2',
  'prune --dry-run',
  'inspect',
  'demo',
  'demo ~/Pictures',
  'ui',
  'job list',
  'job run photos --level full',
  'job history photos',
  'job log photos',
  'job cancel photos',
  'job next photos --count 3',
  'notify test',
  'log --follow --level warning',
  `offer auto --finder ${FINDER} --give 50GB --get 50GB`,
  `offer post --finder ${FINDER} --min 10GB --max 50GB --name attic`,
  `offer list --finder ${FINDER} --get 20GB`,
  `offer accept attic --finder ${FINDER} --give 20GB --get 20GB`,
  'offer withdraw attic',
  `finder register ${FINDER}`,
  'finder list',
  `finder leave ${FINDER}`,
  'finder serve --listen 127.0.0.1:8080',
  'completion bash > ~/.local/share/bash-completion/completions/dibs',
  'completion zsh > ~/.zfunc/_dibs',
  'completion fish > ~/.config/fish/completions/dibs.fish',
  'import bacula /etc/bacula/bacula-dir.conf --dry-run',
  'import dibsrc ~/.dibs/dibsrc.py',

  'add_peer --peer friend@example.org --local_quota 10g --remote_quota 10g --talk active --listen active --host example.org',
  'edit_peer --peer friend@example.org --local_quota 20g',
  'delete_peer --peer friend@example.org',
  'forget --peer friend@example.org',
  'clear',
  'store --name ~/thesis.tex',
  'unstore_file --file ~/thesis.tex',
  'recover_file --file ~/thesis.tex',
  'recover_all',
  'auto_check',
  'probe --file ~/thesis.tex',
  'start_daemon',
  'stop_daemon',
  'send_hello --host example.org --port 6363',
  'poll_passives',
  'send_message',
  'process_message',
  'merge_stats',
  'cleanup',
  'show_database --only peers',
  `post_contract --min_quota 1g --max_quota 10g --quota_mult 1 --lifetime 86400 --contract_name attic --url ${FINDER}`,
  'unpost_contract --contract_name attic',
  `propose_contract --contract_name attic --local_quota 5g --remote_quota 5g --url ${FINDER}`,
];

/** For the help of dibs itself, and of the topic `classic`. */
const TOURS: Record<string, string[]> = {
  '': ['init', 'peer add', 'backup', 'kit', 'status'],
  classic: ['store', 'show_database'],
};

const runs = (example: string, path: string): boolean => `${example} `.startsWith(`${path} `);

function examplesOf(command: Command, path: string): string[] {
  const members = TOURS[path] ?? command.commands.map((each) => `${path} ${each.name()}`);
  if (members.length === 0) return EXAMPLES.filter((example) => runs(example, path));
  return members.flatMap((member) => EXAMPLES.find((example) => runs(example, member)) ?? []);
}

/** Ends the help of `command`, and of every command below it, with examples. */
export function addExamples(command: Command, terminal: Terminal, path = ''): void {
  command.addHelpText('after', () => {
    const lines = examplesOf(command, path).map((example) => `  dibs ${example}`);
    // With --json, this topic prints a document.
    if (path === 'classic' && terminal.json) return '';
    return ['', lines.length > 1 ? 'Examples:' : 'Example:', ...lines].join('\n');
  });
  for (const each of command.commands) addExamples(each, terminal, `${path} ${each.name()}`.trim());
}
