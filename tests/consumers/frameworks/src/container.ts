// Our decorators that replace a class, above and below tsyringe's.
import { Lazy } from 'proxyweave';
import { Reactive } from 'proxyweave/reactive';
import { container, inject, injectable, Lifecycle, scoped, singleton } from 'tsyringe';

export const built: string[] = [];
container.register('currency', { useValue: 'EUR' });

class Priced {
  constructor(readonly currency = 'EUR') {
    built.push(new.target.name);
  }
}

@Lazy()
@singleton()
export class AboveSingleton extends Priced {}

@singleton()
@Lazy()
export class BelowSingleton extends Priced {}

@Lazy()
@scoped(Lifecycle.ContainerScoped)
export class AboveScoped extends Priced {
  constructor(@inject('currency') currency: string) {
    super(currency);
  }
}

@Lazy()
@injectable({ token: 'priced' })
export class AboveInjectable extends Priced {
  constructor(@inject('currency') currency: string) {
    super(currency);
  }
}

@injectable()
@Lazy()
export class BelowInjectable extends Priced {
  constructor(@inject('currency') currency: string) {
    super(currency);
  }
}

@injectable()
@Lazy()
export class WithDisposeField {
  dispose = () => void built.push('disposed');
}

@Reactive
@singleton()
export class Cart {
  items = 0;
}

@Lazy()
export class Unregistered {
  constructor(members: object) {
    Object.assign(this, members);
  }
}
