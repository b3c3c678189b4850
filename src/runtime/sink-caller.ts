import type { Logger } from 'pino';
import {
  SINK_METHODS,
  type Measurement,
  type MetricsSink,
  type SinkMethod,
} from '../observe/metrics-sink.js';
import { either, rule, section, type Rule } from '../options/check.js';

const COMPLAIN_EVERY_MS = 60_000;

const method = rule('a function', (value) => typeof value === 'function');
const plainSink = section<Record<string, unknown>>(
  Object.fromEntries(SINK_METHODS.map((name) => [name, method])),
);
const anySink = rule('a metrics sink', () => true);

/** A sink may have state of its own, so only one with no known method is taken for a mistake. */
export const sinkRule: Rule<MetricsSink> = either((value) =>
  methodsOf(value as MetricsSink).length > 0 ? anySink : plainSink,
);

function methodsOf(sink: MetricsSink | undefined): SinkMethod[] {
  return SINK_METHODS.filter((name) => typeof sink?.[name] === 'function');
}

/** Calls the user's metrics sink, whose failures harm nothing. */
export class SinkCaller {
  readonly methods: SinkMethod[];
  private complainedAt = -Infinity;

  constructor(
    private readonly sink: MetricsSink | undefined,
    private readonly log: Logger,
  ) {
    this.methods = methodsOf(sink);
  }

  call({ method: name, event }: Measurement): void {
    try {
      const returned = this.sink?.[name]?.(event as never);
      if (returned instanceof Promise) returned.catch(this.complain);
    } catch (error) {
      this.complain(error);
    }
  }

  private readonly complain = (err: unknown): void => {
    if (performance.now() - this.complainedAt < COMPLAIN_EVERY_MS) return;
    this.complainedAt = performance.now();
    this.log.error({ err }, 'The metrics sink threw. This is logged at most once a minute');
  };
}
