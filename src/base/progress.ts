export interface Progress {
  label: string;
  done: number;
  total?: number;
  unit?: 'bytes' | 'packs';
}
