import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of the core. Each imports only from those before it, and the rest of src/ from any. */
const CORE = ['base', 'runtime', 'keys', 'context', 'tracking', 'results', 'registry', 'weaver', 'cache'];

/** Lets the files in a folder of src/, at any depth, import nothing from the rest of src/ but the `allowed` names. */
function importsOnly(folder, allowed, message) {
  return [0, 1, 2, 3].map((depth) => {
    const regex = `^(\\.\\./){${depth + 1}}(?!(${allowed.join('|')})(/|$))`;
    return {
      files: [`src/${folder}/${'*/'.repeat(depth)}*.ts`],
      rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
    };
  });
}

export default defineConfig(
  { ignores: ['**/dist/', '**/.build/', '**/coverage/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      'no-eval': 'error',
      'no-new-func': 'error',
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    // The benchmark's peers are installed apart, so only its own compiler run has their types.
    files: ['src/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-unsafe-return': 'error',
    },
  },
  CORE.flatMap((folder, at) =>
    importsOnly(folder, CORE.slice(0, at), `A folder imports only from those before it: ${CORE.join(', ')}.`),
  ),
  importsOnly('pg', ['index'], 'The adapter uses only the public API, so that anyone can write one like it.'),
  { files: ['**/*.{js,cjs}'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
);
