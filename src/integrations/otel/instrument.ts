import type { BatchObservableResult, Meter, Observable } from '@opentelemetry/api';
import { invalidArgument, ProxyweaveError } from '../../base/errors';
import { findOptionFault, optional } from '../../base/rules';
import { ensure } from '../../base/values';
import { shared } from '../../runtime/copies';
import type { BASE_COUNTERS } from '../../registry/counters';
import { report } from '../../runtime/settings';
import { api, SCOPE } from './api';
import { Reader } from './readings';
import { Series } from './series';

/** The options of `instrument`. */
export interface InstrumentOptions {
  /** Default: the meter `proxyweave` of the global provider, which must be registered by then. */
  meter?: Meter | undefined;
}

const RULES = {
  meter: optional(
    "a Meter, as from provider.getMeter('name')",
    (meter) => typeof (meter as Meter | null)?.addBatchObservableCallback === 'function',
  ),
};

const COUNTERS: Record<(typeof BASE_COUNTERS)[number], [unit: string, description: string]> = {
  calls: ['{call}', 'Calls of a woven member'],
  executions: ['{execution}', 'Times that the body ran'],
  errors: ['{execution}', 'Executions that threw or rejected'],
  denied: ['{call}', 'Calls that a guard refused'],
  hits: ['{call}', 'Calls answered from a cache'],
  misses: ['{call}', 'Calls that a cache had no value for'],
  joined: ['{call}', 'Hits that shared a load in flight'],
  evictions: ['{value}', 'Cached values dropped to make room or on request'],
};

const stoppers = /* @__PURE__ */ shared('published meters', () => new WeakMap<Meter, () => void>());
/** The SDK remembers what a meter has published after `stop()`, so we must too. */
const histories = /* @__PURE__ */ shared(
  'meter histories',
  () => new WeakMap<Meter, { reader: Reader; series: Series }>(),
);

function publish(meter: Meter): () => void {
  const common = new Map<string, Observable>();
  for (const [name, [unit, description]] of Object.entries(COUNTERS)) {
    common.set(name, meter.createObservableCounter(`proxyweave.${name}`, { unit, description }));
  }
  // An aspect may bring new figures at any time, and with any name, so these go by attribute.
  const events = meter.createObservableCounter('proxyweave.events', {
    unit: '{event}',
    description: "Aspects' own counters, such as retries",
  });
  const levels = meter.createObservableUpDownCounter('proxyweave.level', {
    description: "Aspects' present figures, such as a cache's size",
  });
  const instruments = [...common.values(), events, levels];
  const { reader, series } = ensure(histories, meter, () => ({ reader: new Reader(), series: new Series() }));

  function observe(result: BatchObservableResult): void {
    for (const [name, reading] of reader.read()) {
      const member = { 'proxyweave.member': name };
      for (const [stat, value] of reading.counters) {
        const own = common.get(stat);
        if (!series.admit(own ? stat : 'events', reading, stat, value)) continue;
        result.observe(own ?? events, value, own ? member : { ...member, 'proxyweave.stat': stat });
      }
      for (const [stat, value] of reading.gauges) {
        if (!series.admit('level', reading, stat, value)) continue;
        result.observe(levels, value, { ...member, 'proxyweave.stat': stat });
      }
    }
  }

  function stop(): void {
    meter.removeBatchObservableCallback(observe, instruments);
    if (stoppers.get(meter) === stop) stoppers.delete(meter);
  }

  meter.addBatchObservableCallback(observe, instruments);
  return stop;
}

/**
 * Publishes the registry as OpenTelemetry metrics, and returns the function that stops it. The counters are read when
 * the SDK collects, so calls cost no more than before.
 *
 * @example
 * ```ts
 * sdk.start();
 * instrument();
 * ```
 */
export function instrument(options: InstrumentOptions = {}): () => void {
  const fault = findOptionFault(options, RULES);
  if (fault !== undefined) throw invalidArgument(`instrument(): ${fault}`);
  const meter = options.meter ?? api.metrics.getMeter(SCOPE);
  if (options.meter === undefined && meter === api.createNoopMeter()) {
    // Not thrown, since the same code must start with telemetry switched off.
    const message = 'No meter provider is registered, so nothing is published. Start the SDK first, or pass `meter`.';
    report(new ProxyweaveError('NO_METER_PROVIDER', message), 'instrument()');
  }
  return ensure(stoppers, meter, () => publish(meter));
}
