import { startHistory } from '../../inspect/start';
import { addHooks } from './hooks';
import './index';

startHistory({ args: true });
addHooks();
