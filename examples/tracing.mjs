// node tracing.mjs s3://bucket/site ./site
// Copies, and prints an OpenTelemetry span for the copy and for each request that it makes.
import { subscribe } from 'node:diagnostics_channel';
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { createService } from 'afs-ts';

// An application has its own provider and exporter. This one prints a line for each span.
const printer = {
  export(ended, done) {
    for (const span of ended) {
      const { name, attributes, parentSpanContext } = span;
      const [id, parent] = [span.spanContext().spanId, parentSpanContext?.spanId];
      console.log(JSON.stringify({ name, id, parent, ...attributes }));
    }
    done({ code: 0 });
  },
  async shutdown() {},
};
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(printer)] }).register();

const tracer = trace.getTracer('afs-ts');
const spans = new WeakMap();

function start(message, kind, parent) {
  const options = { kind, attributes: { 'url.full': message.url } };
  spans.set(message, tracer.startSpan(`afs ${message.name}`, options, parent));
}

function end(message) {
  const span = spans.get(message);
  if (message.error) {
    span?.setAttribute('error.type', message.error.code);
    span?.setStatus({ code: SpanStatusCode.ERROR, message: message.error.message });
  }
  span?.end();
}

function startRequest(message) {
  start(message, SpanKind.CLIENT, trace.setSpan(context.active(), spans.get(message.operation)));
}

// An operation starts in its caller's context, so its span is a child of the caller's.
subscribe('afs-ts:operation:start', (message) => start(message, SpanKind.INTERNAL, context.active()));
subscribe('afs-ts:operation:end', end);
subscribe('afs-ts:request:start', startRequest);
subscribe('afs-ts:request:end', end);

const [source, dest] = process.argv.slice(2);
await tracer.startActiveSpan('job', (span) =>
  createService()
    .copy(source, dest)
    .finally(() => span.end()),
);
