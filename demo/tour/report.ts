import type { Stats } from 'proxyweave';

/** Prints one line of a scene. */
export function say(text: string): void {
  console.log(`  ${text}`);
}

/** Prints the registry's counters that back a scene up. */
export function prove(label: string, stats: Stats, ...counters: (keyof Stats)[]): void {
  say(`registry, ${label}: ${counters.map((counter) => `${counter}=${stats[counter]}`).join(' ')}`);
}
