export const ROOT: string;
export function bundle(entry: string, outfile: string): Promise<unknown>;
