/* eslint-disable @typescript-eslint/no-explicit-any -- other libraries' decorators are typed loosely, and so are these */
import { SetMetadata } from '@nestjs/common';
import { defineAspect, type LogRecord, type Stage } from 'proxyweave';

export const admin = { id: 'ada', roles: ['admin'] };
export const guest = { id: 'gus', roles: ['guest'] };

/** True when this suite was compiled with standard decorators. */
export const isStandard = (() => {
  let standard = false;
  const probe: any = (_: unknown, key: unknown) => void (standard = typeof key === 'object');
  class Probe {
    @probe
    method() {}
  }
  return Probe && standard;
})();

/** Another library's method decorator, in either dialect. */
export function foreign(replace: (method: any) => any): any {
  return (target: any, key: any, descriptor: any) =>
    typeof key === 'object' ? replace(target) : { ...descriptor, value: replace(descriptor.value) };
}

/** Another library's decorator that wraps the method, and notes each call in `trail`. */
export function wrapper(trail: string[] = [], label = 'foreign'): any {
  return foreign(
    (method) =>
      function (this: unknown, ...args: unknown[]) {
        trail.push(label);
        return method.apply(this, args);
      },
  );
}

/** NestJS's decorator, which writes metadata on the method's function, in the form that either dialect can apply. */
export function setMetadata(name: string, value: unknown): any {
  return foreign((method) => (SetMetadata(name, value)({}, '', { value: method }), method));
}

/** Lets a test write what the compiler would refuse. */
export const untyped = (value: unknown): any => value;

/** An aspect that notes each call in `trail`. */
export function tracer(trail: string[], name: string, place: { stage?: Stage; order?: number } = {}) {
  return defineAspect({
    name,
    ...place,
    wrap: (next) => (self, args) => (trail.push(name), next(self, args)),
  });
}

/** A logger that keeps its records. */
export function recorder() {
  const records: LogRecord[] = [];
  return { records, logger: (record: LogRecord) => void records.push(record) };
}

/** What `action` throws. */
export function thrownBy(action: () => unknown): any {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown.');
}

/** Matchers for `toThrow`. */
export const unauthenticated = expect.objectContaining({ code: 'UNAUTHENTICATED', statusCode: 401 });
export const forbidden = expect.objectContaining({ code: 'FORBIDDEN', statusCode: 403 });
