export interface Place {
  file: string;
  line: number;
}

/** Something in another tool's settings that dibs did not take over. It never has a value, which may be a password. */
export interface LeftOut extends Place {
  directive: string;
  reason: string;
  /** Without it, less is backed up or done than before, so the user must act. */
  matters: boolean;
}

export const placeText = ({ file, line }: Place): string => `${file}, line ${line}`;
