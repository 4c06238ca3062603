import type { Attributes, Span, Tracer } from '@opentelemetry/api';
import { AccessDeniedError, invalidArgument } from '../../base/errors';
import { ignore, isPromise, whenSettled } from '../../base/promises';
import { aName, optional, orFunction } from '../../base/rules';
import { show } from '../../base/text';
import { isObject, isPlainObject, parentOf } from '../../base/values';
import { findCacheNote, withCacheNote } from '../../runtime/cache-note';
import { unrecorded } from '../../context/recording';
import { report } from '../../runtime/settings';
import type { Invoke, Site } from '../../weaver/aspect';
import type { ArgsOf, BareDecorator, CommonOptions, Decorator, MemberOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { api, SCOPE } from './api';

/** The options of `@Traced`. */
export interface TracedOptions<Args extends unknown[] = unknown[]> extends CommonOptions {
  /** The span's name; on a class, what stands before `.member`. Default: the member's name in the registry. */
  name?: string | undefined;
  /** Attributes for the span, or a function that makes them from the arguments. */
  attributes?: Attributes | ((...args: Args) => Attributes) | undefined;
  /** Default: the tracer `proxyweave` of the global provider. */
  tracer?: Tracer | undefined;
}

type Options = Omit<TracedOptions<unknown[]>, keyof CommonOptions>;

/** An error's class, unless it has been given a name that no class of its has, as an `AbortError` has. */
function typeOf(error: object, name: string): string {
  const classes: string[] = [];
  for (let holder = parentOf(error); holder !== null; holder = parentOf(holder)) {
    const className: unknown = holder.constructor?.name;
    if (typeof className === 'string' && className !== '') classes.push(className);
  }
  return classes.includes(name) ? classes[0]! : name;
}

function recordFailure(span: Span, error: unknown): void {
  const { name, message } = Object(error) as Partial<Error>;
  const isError = typeof message === 'string';
  const type = isError && typeof name === 'string' ? typeOf(error as Error, name) : undefined;
  span.setAttributes({
    'proxyweave.outcome': error instanceof AccessDeniedError ? 'denied' : 'threw',
    'error.type': type ?? '_OTHER',
  });
  if (type === undefined || type === name) {
    span.recordException(isError ? (error as Error) : show(error));
  } else {
    // The SDK takes the event's type from `code` or `name`.
    const { code, stack } = error as NodeJS.ErrnoException;
    span.recordException({ name: type, ...(isError && { message }), ...(code && { code }), ...(stack && { stack }) });
  }
  span.setStatus({ code: api.SpanStatusCode.ERROR, message: isError ? message : show(error) });
}

function requireSync(attributes: Attributes): Attributes {
  if (!isPromise(attributes)) return attributes;
  attributes.catch(ignore);
  throw invalidArgument('@Traced: `attributes` returned a promise, and a span starts at once. Make it sync.');
}

function trace(next: Invoke, { name, key, options, fromClass, stages }: Site<Options>): Invoke {
  const spanName = options.name === undefined ? name : fromClass ? `${options.name}.${String(key)}` : options.name;
  const hasCache = stages.includes('cache');

  /** Telemetry never changes a call: what fails goes to `onError`, and no load records what it uses. */
  function safely<T>(work: () => T): T | undefined {
    try {
      return unrecorded(work);
    } catch (error) {
      report(error, name);
      return undefined;
    }
  }

  function start(self: object, args: unknown[]): Span {
    const { attributes: given, tracer = api.trace.getTracer(SCOPE) } = options;
    const own = typeof given === 'function' ? safely(() => requireSync(given.apply(self, args))) : given;
    return tracer.startSpan(spanName, { attributes: { ...own, 'proxyweave.member': name } });
  }

  return (self, args, hint) => {
    const span = safely(() => start(self, args));
    if (span === undefined) return next(self, args, hint);
    const finish = (record: () => void): void => {
      safely(record);
      // Looked up anew, since an inner `@Logged` replaces the note with its own.
      const cache = hasCache ? findCacheNote(name, args)?.cache : undefined;
      safely(() => (cache === undefined ? span : span.setAttribute('proxyweave.cache', cache)).end());
    };
    const call = (): unknown =>
      api.context.with(api.trace.setSpan(api.context.active(), span), () => next(self, args, hint));
    return whenSettled(
      hasCache ? () => withCacheNote({ member: name }, args, call) : call,
      () => finish(() => span.setAttribute('proxyweave.outcome', 'returned')),
      (error) => finish(() => recordFailure(span, error)),
    );
  };
}

/**
 * Opens a span for each call, and ends it when the call settles. Arguments and results are left out.
 *
 * @example
 * ```ts
 * @Traced({ attributes: (order) => ({ 'order.id': order.id }) })
 * async charge(order: Order) {}
 * ```
 */
export const Traced = defineBuiltIn<Options>({
  name: 'Traced',
  stage: 'observe',
  // Outside `@Logged`, so that a logger finds the call's span active.
  order: -1,
  options: {
    name: aName,
    attributes: orFunction(optional('an object', (value) => isObject(value) && isPlainObject(value))),
    tracer: optional(
      "a Tracer, as from provider.getTracer('name')",
      (tracer) => typeof (tracer as Tracer | null)?.startSpan === 'function',
    ),
  },
  wrap: trace,
}) as (<T = object, K = unknown, D = unknown>(
  options?: TracedOptions<ArgsOf<MemberOf<T, K, D>>>,
) => Decorator<T, K, D>) &
  BareDecorator;
