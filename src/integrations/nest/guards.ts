import type { CanActivate } from '@nestjs/common';
import { askAboutNewUser, type Visit } from './application';
import { watchFields } from './watch-fields';

/**
 * Runs guards as the sender, who is asked for again after each guard that has set a field of the request. After the
 * last guard that is left to the handler, except for a GraphQL field below the root, whose handler doesn't ask.
 */
export function runGuards(
  visit: Visit,
  guards: CanActivate[],
  isInnerField: boolean,
  run: (guards: CanActivate[]) => unknown,
): unknown {
  const { request, sender } = visit;
  const hasChanged = isInnerField || guards.length > 1 ? watchFields(request) : undefined;
  const askIfChanged: CanActivate = { canActivate: () => !hasChanged!() || sender.ask(() => true) };
  const steps = [{ canActivate: () => askAboutNewUser(visit) }, ...guards.flatMap((guard) => [guard, askIfChanged])];
  if (!isInnerField) steps.pop();
  return sender.run(() => run(steps));
}
