import { expect } from 'vitest';
import { matchers } from '../testing/matchers';

export type { StatsMatchers } from '../testing/matchers';

expect.extend(matchers);
