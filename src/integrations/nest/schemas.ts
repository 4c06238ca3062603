// Nest runs no guard, interceptor or filter for most of a GraphQL request: not for field resolvers, nor for the events
// of a subscription. So each resolver is wrapped in the schema itself, where every driver finds it.
import type { ModulesContainer } from '@nestjs/core';
import { isPromise } from '../../base/promises';
import { isObject } from '../../base/values';
import { type Application, askAboutNewUser, type Visit } from './application';
import { instancesOf } from './providers';
import { toGraphQLRefusal } from './refusals';

type Resolver = (this: unknown, parent: unknown, args: unknown, context: unknown, info: unknown) => unknown;

/** As much of graphql's `GraphQLSchema` as we use, so that the package needn't be installed. */
interface Schema {
  getTypeMap(): Record<string, { getFields?(): Record<string, { resolve?: Resolver; subscribe?: Resolver }> }>;
}

function refuse(error: unknown): never {
  throw toGraphQLRefusal(error);
}

function runAsSender(visit: Visit, body: () => unknown): unknown {
  const asked = askAboutNewUser(visit);
  return asked === true ? visit.sender.run(body) : asked.then(() => visit.sender.run(body));
}

/** Runs `body` as the sender of the context's request, and keeps the message of a refusal from the client. */
function runFor(application: Application, context: unknown, body: () => unknown): unknown {
  try {
    const visit = application.visitIn(context);
    const result = visit === undefined ? body() : runAsSender(visit, body);
    return isPromise(result) ? result.then(undefined, refuse) : result;
  } catch (error) {
    refuse(error);
  }
}

function wrapResolver(application: Application, resolve: Resolver): Resolver {
  return function (...args) {
    return runFor(application, args[2], () => resolve.apply(this, args));
  };
}

/** A subscription's `filter`, and the body of an async generator, run when the next event is asked for. */
function wrapEvents(application: Application, subscribe: Resolver): Resolver {
  return async function (...args) {
    const events = await wrapResolver(application, subscribe).apply(this, args);
    if (!isObject(events) || !(Symbol.asyncIterator in events)) return events;
    const inner = (events as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    const outer: Record<string, (value?: unknown) => unknown> = {};
    for (const step of ['next', 'return', 'throw'] as const) {
      if (inner[step]) outer[step] = (value) => runFor(application, args[2], () => inner[step]!(value));
    }
    return Object.assign(outer, { [Symbol.asyncIterator]: () => outer });
  };
}

function schemaOf(host: unknown): Schema | undefined {
  try {
    return (host as { schema: Schema }).schema;
  } catch {
    // A federation gateway has no schema of its own, and the getter throws.
    return undefined;
  }
}

/** Makes every resolver of an application's GraphQL modules run as the sender of its request. */
export function wrapSchemas(modules: ModulesContainer, application: Application): void {
  for (const schema of instancesOf(modules, ({ name }) => name === 'GraphQLSchemaHost').map(schemaOf)) {
    for (const [name, type] of Object.entries(schema?.getTypeMap() ?? {})) {
      // The types of introspection are shared by every schema in the process.
      if (name.startsWith('__')) continue;
      for (const field of Object.values(type.getFields?.() ?? {})) {
        if (field.resolve) field.resolve = wrapResolver(application, field.resolve);
        if (field.subscribe) field.subscribe = wrapEvents(application, field.subscribe);
      }
    }
  }
}
