import type { Facts } from './surface.js';

/** The type of each metric in a Prometheus page, and the names of its labels. */
export function metricsIn(page: string): Facts {
  const facts: Facts = {};
  for (const [, name, type] of page.matchAll(/^# TYPE (\w+) (\w+)$/gm)) facts[name] = type;
  for (const [, name, labels = ''] of page.matchAll(/^(\w+)(?:\{(.*)\})? \S+$/gm)) {
    facts[`labels of ${name}`] = [...labels.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g)].map((label) => label[1]).sort();
  }
  facts['states of dibs_protection'] = [...page.matchAll(/^dibs_protection\{.*state="(\w+)"/gm)].map((each) => each[1]);
  return facts;
}
