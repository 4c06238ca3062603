/* global beforeAll, describe, expect, jest, test */
require('./suite.cjs')(require('proxyweave'), { beforeAll, describe, expect, test }, jest);
