export type ViewName = 'overview' | 'peers' | 'offers' | 'history' | 'jobs' | 'kit';
export type Query = Record<string, string | undefined>;

export function linkTo(view: ViewName, query: Query = {}): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return `#${view}${given.length > 0 ? `?${new URLSearchParams(given).toString()}` : ''}`;
}

export function currentRoute(): { view: string; query: Query } {
  const [view = '', query] = location.hash.slice(1).split('?');
  return { view, query: Object.fromEntries(new URLSearchParams(query)) };
}

export const goTo = (view: ViewName, query?: Query): void => location.assign(linkTo(view, query));

/** A count from the address bar, where anything may stand. */
export const countIn = (text = ''): number => (/^\d{1,9}$/.test(text) ? Number(text) : 0);
