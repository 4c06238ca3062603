import { configure } from 'proxyweave';

/** Each demo is a folder whose `index.ts` exports `run`. */
const DEMOS = ['tour', 'replay', 'gateway', 'orm', 'gallery', 'cluster', 'database', 'inspect'];

async function main([name = 'tour', ...args]: string[]): Promise<void> {
  if (!DEMOS.includes(name)) throw new Error(`There is no demo ${JSON.stringify(name)}. Try: ${DEMOS.join(', ')}.`);
  configure({ strict: true });
  const demo = (await import(`./${name}/index.js`)) as { run(args: string[]): Promise<void> };
  await demo.run(args);
}

main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
});
