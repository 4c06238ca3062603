import { join } from 'node:path';
import type { Config } from 'jest';
import all from '../../../jest.config';

// `run.cjs` compiles the package once, for all its runs.
const { globalSetup: _, ...programs } = all.projects!.at(-1) as Config;

const config: Config = {
  ...programs,
  rootDir: join(__dirname, '..', '..', '..'),
  roots: ['<rootDir>/tests/programs', '<rootDir>/tests/redis'],
  testMatch: ['**/programs/redis-*.test.ts', '**/*.slow.ts'],
};

export default config;
