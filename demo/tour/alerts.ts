import { defineAspect, proxy, registry } from 'proxyweave';
import { prove, say } from './report';

declare module 'proxyweave' {
  interface Stats {
    alerts?: number;
  }
}

const Alert = defineAspect({
  name: 'Alert',
  wrap(next, site) {
    const countAlert = site.counter('alerts');
    return (self, args) => {
      countAlert(self);
      say(`ALERT from ${site.name}: ${String(args[0])}`);
      return next(self, args);
    };
  },
});

class TextLogger {
  info(message: string): void {
    say(`[info] ${message}`);
  }

  @Alert
  fatal(message: string): void {
    say(`[fatal] ${message}`);
  }
}

/** Stands for a logger from another package. */
class JsonLogger {
  info(message: string): void {
    say(JSON.stringify({ level: 'info', message }));
  }

  fatal(message: string): void {
    say(JSON.stringify({ level: 'fatal', message }));
  }
}

/** One aspect, as a decorator on one logger and through `proxy()` on another. */
export function alertingLoggers(): void {
  for (const logger of [new TextLogger(), proxy(new JsonLogger(), { fatal: [Alert()] })]) {
    logger.info('started');
    logger.fatal('the disk is full');
    prove(`${logger.constructor.name}.fatal`, registry.stats(logger, 'fatal'), 'calls', 'alerts');
  }
}
