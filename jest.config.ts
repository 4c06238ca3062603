import { availableParallelism } from 'node:os';
import type { Config } from 'jest';

function dialect(displayName: string, experimentalDecorators: boolean): Config {
  return {
    displayName,
    roots: ['<rootDir>/tests'],
    testMatch: ['**/*.test.ts'],
    testPathIgnorePatterns: ['/node_modules/', '/tests/consumers/', '/tests/programs/'],
    modulePathIgnorePatterns: ['/tests/consumers/'],
    moduleNameMapper: {
      '^proxyweave$': '<rootDir>/src/index.ts',
      '^proxyweave/jest/setup$': '<rootDir>/src/integrations/jest/setup.ts',
      '^proxyweave/(.*)$': ['', 'aspects/', 'proxies/', 'integrations/'].map(
        (folder) => `<rootDir>/src/${folder}$1/index.ts`,
      ),
    },
    setupFilesAfterEnv: ['<rootDir>/src/integrations/jest/setup.ts'],
    transform: {
      '\\.ts$': [
        'ts-jest',
        {
          tsconfig: {
            target: 'ES2022',
            module: 'CommonJS',
            isolatedModules: true,
            esModuleInterop: true,
            experimentalDecorators,
          },
        },
      ],
    },
  };
}

// The setup file starts the history, which sends every call down the full path. This project covers the quick ones.
const legacy: Config = {
  ...dialect('legacy', true),
  setupFilesAfterEnv: ['<rootDir>/tests/inspect/setup-without-history.ts'],
};

// These start programs on the built package, which the dialect of the test file doesn't affect.
const programs: Config = {
  ...dialect('programs', true),
  roots: ['<rootDir>/tests/programs'],
  testPathIgnorePatterns: [],
  globalSetup: '<rootDir>/scripts/compile.cjs',
};

const config: Config = {
  projects: [legacy, dialect('standard', false), programs],
  // Node keeps each test file's AsyncLocalStorage, and with it the file's modules, and every promise pays for them all.
  // So the files run in workers, even on two cores, and a worker that has grown is replaced.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  workerIdleMemoryLimit: '400MB',
};

export default config;
