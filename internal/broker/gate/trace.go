package gate

import (
	"net/http"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/postern-dev/postern/internal/denial"
)

// Spans carry no URL and no header, as either may hold a credential.

var noSpan trace.Span = noop.Span{}

func (c *Call) startTrace() {
	tracer := c.gate.config.Tracer
	if tracer == nil {
		return
	}
	// Only the ids are taken from the caller. tracestate is free text, and would travel on to the upstream.
	// See https://www.w3.org/TR/trace-context/#traceparent-header
	parent := propagation.MapCarrier{"traceparent": c.Request.Header.Get("Traceparent")}
	ctx, span := tracer.Start(propagation.TraceContext{}.Extract(c.Context(), parent), "request", trace.WithSpanKind(trace.SpanKindServer))
	c.Request, c.span = c.Request.WithContext(ctx), span
}

func (c *Call) startSpan(name string) trace.Span {
	if c.span == nil {
		return noSpan
	}
	_, span := c.gate.config.Tracer.Start(c.Context(), name)
	return span
}

func (c *Call) startUpstreamSpan(request *http.Request) trace.Span {
	if c.span == nil {
		return noSpan
	}
	ctx, span := c.gate.config.Tracer.Start(c.Context(), "upstream", trace.WithSpanKind(trace.SpanKindClient),
		trace.WithAttributes(attribute.String("http.request.method", request.Method), attribute.String("server.address", request.URL.Hostname())))
	propagation.TraceContext{}.Inject(ctx, propagation.HeaderCarrier(request.Header))
	return span
}

func (c *Call) endTrace(d *denial.Denial) {
	if c.span == nil {
		return
	}
	r := &c.record
	c.span.SetAttributes(
		attribute.String("postern.request_id", r.RequestID),
		attribute.String("postern.upstream", r.Upstream),
		attribute.String("postern.action", r.Action),
		attribute.String("postern.verdict", r.Verdict),
		attribute.String("postern.code", r.Code),
		attribute.StringSlice("postern.publishers", r.Publishers),
		attribute.Int("http.response.status_code", c.reply.status),
	)
	if d != nil && d.Code.Status() >= http.StatusInternalServerError {
		c.span.SetStatus(codes.Error, string(d.Code))
	}
	c.span.End()
}
