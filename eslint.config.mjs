import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Lets the files that lie `depth` folders below src/pg import nothing from the rest of src/ but the root entry. */
function pgImportsAt(depth) {
  const outside = {
    regex: `^(\\.\\./){${depth + 1}}(?!index$)`,
    message: 'The adapter uses only the public API, so that anyone can write one like it. Import it from src/index.',
  };
  return {
    files: [`src/pg/${'*/'.repeat(depth)}*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: [outside] }] },
  };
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
  ...[0, 1, 2].map(pgImportsAt),
  { files: ['**/*.{js,cjs}'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
);
