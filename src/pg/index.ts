export { prismaTracking } from './prisma';
export { type Trackable, trackQueries } from './track-queries';
export { dropTriggerSql, type TriggerOptions, triggerSql } from './trigger-sql';
