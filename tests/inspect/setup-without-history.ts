// `proxyweave/jest/setup` without its history. A history sends every call down the full path, so one of the two
// dialects runs with this file instead, and covers the quick paths that programs take.
import 'proxyweave/jest';
import { addHooks } from '../../src/integrations/jest/hooks';

addHooks();
