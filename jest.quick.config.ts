// `npm run test:quick`: the core and the decorators, in one dialect, with no build, server or other library to start.
import type { Config } from 'jest';
import whole from './jest.config';

const LEFT_OUT = ['codec', 'consumers', 'integrations', 'pg', 'programs', 'proxies', 'redis', 'values'];
const SLOW = ['aspects/cached/on-remove', 'keys/long-text', 'keys/path'];

// Fewer random cases than in the whole suite.
process.env.PROXYWEAVE_PROGRAMS ??= '30';
process.env.MODEL_RUNS ??= '30';

const [legacy] = whole.projects as Config[];
const config: Config = {
  ...whole,
  // These tests also run under `strict`, which turns `follow` on.
  testNamePattern: '^(?!under follow)',
  projects: [{ ...legacy, testPathIgnorePatterns: [...LEFT_OUT, ...SLOW].map((path) => `<rootDir>/tests/${path}`) }],
};

export default config;
