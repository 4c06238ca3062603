import { registry } from '../../runtime/registry/registry';
import './index';

beforeEach(() => registry.reset());
