import { registry } from '../registry/registry';
import './index';

beforeEach(() => registry.reset());
