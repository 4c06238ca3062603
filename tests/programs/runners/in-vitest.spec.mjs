import * as proxyweave from 'proxyweave';
import * as vitest from 'vitest';
import suite from './suite.cjs';

suite(proxyweave, vitest, vitest.vi);
