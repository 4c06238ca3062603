import type { CanActivate } from '@nestjs/common';
import type { Visit } from './application';
import { watchFields } from './watch-fields';

/**
 * Runs guards as the sender, who is asked for again after each guard that has set a field of the request. After the
 * last guard that is left to the handler, except for a GraphQL field below the root, whose handler doesn't ask.
 */
export function runGuards(
  { request, sender }: Visit,
  guards: CanActivate[],
  isInnerField: boolean,
  run: (guards: CanActivate[]) => unknown,
): unknown {
  const ask: CanActivate = { canActivate: () => sender.ask(() => true) };
  const hasChanged = isInnerField || guards.length > 1 ? watchFields(request) : undefined;
  const askIfChanged: CanActivate = { canActivate: (context) => !hasChanged!() || ask.canActivate(context) };
  const steps = guards.flatMap((guard) => [guard, askIfChanged]);
  if (!isInnerField) steps.pop();
  // Middleware has authenticated since the request arrived.
  if (!sender.isKnown && (request as { user?: unknown }).user) steps.unshift(ask);
  return sender.run(() => run(steps));
}
