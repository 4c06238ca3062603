import { AccessDeniedError, Cached, Guarded, Logged, type LogRecord, registry, runAs } from 'proxyweave';
import { prove, say } from './report';

function logger({ name, args, outcome, result }: LogRecord): void {
  say(`log: ${name}(${JSON.stringify(args).slice(1, -1)}) ${outcome} ${JSON.stringify(result)}`);
}

class AccountService {
  @Logged({ logger, args: true, result: true })
  signIn({ user, password }: { user: string; password: string }): boolean {
    return user !== '' && password.length >= 8;
  }

  ping(): string {
    return 'pong';
  }
}

/** Only the decorated method is logged, and its password is masked. */
export function loggedMethod(): void {
  const service = new AccountService();
  service.signIn({ user: 'user1', password: 'correct horse' });
  say(`ping() isn't logged: ${service.ping()}`);
  prove('signIn', registry.stats(service, 'signIn'), 'calls', 'executions');
}

class Payroll {
  // The cache is written on top, and the guard still runs first.
  @Cached({ per: 'everyone' })
  @Guarded({ roles: ['admin'] })
  async total(year: number): Promise<string> {
    return `the payroll of ${year}`;
  }
}

/** A warm cache gives nothing to a caller whom the guard refuses. */
export async function guardedCache(): Promise<void> {
  const payroll = new Payroll();
  for (const role of ['admin', 'guest', 'admin']) {
    try {
      say(`${role} gets ${await runAs({ id: `${role}-1`, roles: [role] }, () => payroll.total(2025))}`);
    } catch (error) {
      if (!(error instanceof AccessDeniedError)) throw error;
      say(`${role} gets ${error.statusCode}. ${error.message}`);
    }
  }
  prove('total', registry.stats(payroll, 'total'), 'calls', 'executions', 'hits', 'denied');
}
