import { svg } from './dom.js';

const SHIELD = 'M12 3l8 3v6c0 4.5-3.2 7.8-8 9-4.8-1.2-8-4.5-8-9V6z';
const RING = 'M12 3a9 9 0 100 18 9 9 0 000-18z';

const PATHS = {
  good: `${SHIELD}M8.5 12l2.5 2.5 4.5-5`,
  warn: `${SHIELD}M12 8v5M12 16v.1`,
  bad: `${SHIELD}M9.5 9.5l5 5M14.5 9.5l-5 5`,
  unknown: `${SHIELD}M9.8 9.8a2.2 2.2 0 113.2 2c-.7.4-1 .7-1 1.5M12 16v.1`,
  overview: SHIELD,
  peers:
    'M9 4a3.5 3.5 0 100 7 3.5 3.5 0 000-7zM2.5 20a6.5 6 0 0113 0M16 4.5a3.3 3.3 0 010 6M18 14.5c2.2.8 3.5 2.8 3.5 5.5',
  history: `${RING}M12 7v5l3.5 2`,
  jobs: 'M4 6h16v14H4zM4 10.5h16M8 3.5v4M16 3.5v4',
  kit: `${RING}M12 8a4 4 0 100 8 4 4 0 000-8zM5.6 5.6l3.6 3.6M14.8 14.8l3.6 3.6M18.4 5.6l-3.6 3.6M9.2 14.8l-3.6 3.6`,
  node: 'M3.5 5h17v11h-17zM8 20h8M12 16v4',
  disk: 'M3 13l3-8h12l3 8v6H3zM3 13h18M7 16h.1M10 16h.1',
  folder: 'M3 5.5h6.5l2 2.5H21v11H3z',
  file: 'M6 3h8l4 4v14H6zM14 3v4h4',
  download: 'M12 4v11M7.5 10.5L12 15l4.5-4.5M5 19.5h14',
  alert: 'M12 4l9.5 16h-19zM12 10v4.5M12 17.3v.1',
  done: 'M5 12.5l4.5 4.5L19 7.5',
};

type IconName = keyof typeof PATHS;

export const icon = (name: IconName): SVGElement =>
  svg('svg', { class: 'icon', viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: PATHS[name] }));
