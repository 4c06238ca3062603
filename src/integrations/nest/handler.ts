import type { NestInterceptor } from '@nestjs/common';
import { catchError, isObservable, Observable, throwError } from 'rxjs';
import type { Answer, Sender } from '../http/sender';
import type { Visit } from './application';
import { checkCachedRoute } from './cached-route';
import { toGraphQLRefusal, toHttpException } from './refusals';
import { watchFields } from './watch-fields';

/** The method that answers a request: a route's handler, or a root resolver, which has no response. */
export interface Handler {
  readonly self: object;
  readonly handler: object;
  readonly response: unknown;
}

/** Subscribes to `source` as the principal of an answer, or fails with the answer's failure. */
function observeAs<T>(sender: Sender, answer: Answer, source: () => Observable<T>): Observable<T> {
  if (answer.failure !== undefined) return throwError(() => answer.failure);
  return new Observable((subscriber) => sender.runWith(answer, () => source().subscribe(subscriber)));
}

/** Asks who the sender is once someone subscribes, and then subscribes to `source` as them. */
export function askAndObserve<T>(
  sender: Sender,
  source: () => Observable<T>,
  judge = (answer: Answer): Answer => answer,
): Observable<T> {
  return new Observable((subscriber) => {
    void sender.ask((answer) => subscriber.closed || observeAs(sender, judge(answer), source).subscribe(subscriber));
  });
}

/** Runs the interceptors, the pipes and the handler as the sender, and puts refusals in the form that clients get. */
export async function runHandler(
  { application, request, sender, cameByHttp }: Visit,
  { self, handler, response }: Handler,
  interceptors: NestInterceptor[],
  run: (interceptors: NestInterceptor[]) => unknown,
): Promise<unknown> {
  if (response !== undefined) checkCachedRoute(self, handler, application.checkedHandlers);
  const convert = (error: unknown): unknown =>
    response === undefined ? toGraphQLRefusal(error) : toHttpException(error, response, application.host);
  const converting = catchError((error: unknown) => throwError(() => convert(error)));
  // A function that was written for HTTP requests can't read a subscription's `req`, which makes that anonymous.
  const judge = (answer: Answer): Answer => (!cameByHttp && answer.failure?.name === 'TypeError' ? {} : answer);
  const ahead = application.interceptorsAhead;

  /** An interceptor that is ahead of our module may be what authenticates, so the answer that counts comes after it. */
  function askAgain(early: Answer): NestInterceptor {
    // Nest sends an event stream's status once an interceptor waits, so there we ask only if we have a reason to.
    const hasChanged = Reflect.hasMetadata('__sse__', handler) && !early.failure ? watchFields(request) : () => true;
    return {
      intercept(_context, next) {
        const rest = (): Observable<unknown> => next.handle();
        return (hasChanged() ? askAndObserve(sender, rest, judge) : observeAs(sender, early, rest)).pipe(converting);
      },
    };
  }

  async function runWith(answer: Answer): Promise<unknown> {
    if (ahead === 0 && answer.failure !== undefined) throw answer.failure;
    const list = ahead === 0 ? interceptors : interceptors.toSpliced(ahead, 0, askAgain(answer));
    const enter = <T>(body: () => T): T => (ahead === 0 ? sender.runWith(answer, body) : sender.run(body));
    const result = await enter(() => run(list));
    if (!isObservable(result)) return result;
    return new Observable((subscriber) => enter(() => result.subscribe(subscriber))).pipe(converting);
  }

  try {
    return await sender.ask((answer) => runWith(judge(answer)));
  } catch (error) {
    throw convert(error);
  }
}
