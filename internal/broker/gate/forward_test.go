package gate_test

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/postern-dev/postern/internal/broker/audit"
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

// rawPut sends a header and the start of a body, and leaves the rest to the test.
func (w *world) rawPut(token, name, framing, start string) net.Conn {
	conn, err := new(net.Dialer).DialContext(w.t.Context(), "tcp", w.Host)
	testkit.Must(w.t, err)
	w.t.Cleanup(func() { _ = conn.Close() })
	testkit.Must(w.t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	_, err = fmt.Fprintf(conn, "PUT /u/files/%s HTTP/1.1\r\nHost: postern\r\nAuthorization: Bearer %s\r\n%s\r\n\r\n%s", name, token, framing, start)
	testkit.Must(w.t, err)
	return conn
}

func replyOn(t *testing.T, conn net.Conn) testkit.Reply {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testkit.Must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	testkit.Must(t, err)
	return testkit.Reply{Status: response.StatusCode, Header: response.Header, Body: string(body), Code: denial.Code(response.Header.Get(denial.Header))}
}

func (w *world) awaitMetric(line string) {
	w.t.Helper()
	testkit.Eventually(w.t, func() error {
		if text := (testkit.Request{URL: w.AdminURL + "/metrics"}).Do(w.t).Body; !strings.Contains(text, line+"\n") {
			return fmt.Errorf("the metrics lack %s", line)
		}
		return nil
	})
}

func TestARefusalComesBeforeTheBody(t *testing.T) {
	w := newWorld(t)
	w.settings = "maxUploadSize: 1Ki,"
	w.set(release(""))
	const huge = "Content-Length: 1000000000"
	replyOn(t, w.rawPut(w.token(), "gadget", huge, "start")).Want(t, http.StatusForbidden, denial.NotGranted)
	replyOn(t, w.rawPut(w.token(), "gadget", huge+"\r\nExpect: 100-continue", "")).Want(t, http.StatusForbidden, denial.NotGranted)
	replyOn(t, w.rawPut(w.token(), "widget", huge, "")).Want(t, http.StatusRequestEntityTooLarge, denial.TooLarge, "1024")
	replyOn(t, w.rawPut(w.token(), "widget", "Transfer-Encoding: chunked", "800\r\n"+strings.Repeat("x", 0x800)+"\r\n")).Want(t, http.StatusRequestEntityTooLarge, denial.TooLarge)
	w.wantStored(0)
}

func TestAClientThatReadsLastStillSeesTheReason(t *testing.T) {
	w := newWorld(t)
	const size = 16 << 20
	replyOn(t, w.rawPut(w.token(), "gadget", fmt.Sprint("Content-Length: ", size), strings.Repeat("x", size))).Want(t, http.StatusForbidden, denial.NotGranted, "gadget")
}

func TestACutOrStalledBodyStoresNothing(t *testing.T) {
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.IdleTimeout = 300 * time.Millisecond }))
	replyOn(t, w.rawPut(w.token(), "widget", "Content-Length: 100000", "start")).Want(t, http.StatusRequestTimeout, denial.BadRequest, "stalled")
	cut := w.rawPut(w.token(), "widget", "Transfer-Encoding: chunked", "5\r\nstart\r\n")
	testkit.Must(t, cut.(*net.TCPConn).CloseWrite())
	replyOn(t, cut).Want(t, http.StatusBadRequest, denial.BadRequest)
	w.awaitMetric("postern_uploads_in_flight 0")
	w.wantStored(0)
}

func TestOneTeamsSlowUploadsLeaveRoomForAnothers(t *testing.T) {
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.MaxUploads = 4 }))
	w.set(release(""), gadgets)
	for range 2 {
		w.rawPut(w.token(), "widget", "Content-Length: 100000", "start")
	}
	w.awaitMetric("postern_uploads_in_flight 2")
	w.put(w.token(), "widget").Want(t, http.StatusTooManyRequests, denial.RateLimited)
	w.put(w.token(), "gadget").Want(t, http.StatusOK, "")
}

func TestAnEarlySuccessIsNotBelieved(t *testing.T) {
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.UpstreamTimeout = time.Second }))
	w.upstreamDoes(func(reply http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(reply).Hijack()
		_, _ = io.WriteString(conn, "HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n")
		// Closing now could lose the 201, and the request would fail for that reason alone.
		<-t.Context().Done()
		_ = conn.Close()
	})
	const size = 64 << 20
	conn := w.rawPut(w.token(), "widget", fmt.Sprint("Content-Length: ", size), "")
	go func() { _, _ = conn.Write(make([]byte, size)) }()
	replyOn(t, conn).Want(t, http.StatusBadGateway, denial.UpstreamFailed)
}

func TestUpstreamReplies(t *testing.T) {
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.UpstreamTimeout = time.Second }))
	answer := func(status int) {
		w.upstreamDoes(func(reply http.ResponseWriter, request *http.Request) {
			for name, value := range map[string]string{"Set-Cookie": "a=b", "WWW-Authenticate": "Basic", "Location": "/elsewhere", "Cache-Control": "public", "Retry-After": "7"} {
				reply.Header().Set(name, value)
			}
			reply.WriteHeader(status)
			_, _ = io.WriteString(reply, "refused "+request.Header.Get("Authorization"))
		})
	}
	answer(http.StatusTooManyRequests)
	reply := w.put(w.token(), "widget").Want(t, http.StatusTooManyRequests, "", "refused Bearer ****")
	if h := reply.Header; h.Get("Set-Cookie")+h.Get("WWW-Authenticate") != "" || h.Get("Retry-After") != "7" || !strings.HasPrefix(h.Get("Cache-Control"), "private") {
		t.Errorf("relayed %v", h)
	}
	if record := w.Record(t, reply); record.Verdict != audit.Failed || record.UpstreamStatus != http.StatusTooManyRequests {
		t.Errorf("recorded %+v", record)
	}
	answer(http.StatusUnauthorized)
	w.put(w.token(), "widget").Want(t, http.StatusBadGateway, denial.UpstreamFailed, "Postern's own credential")
	answer(http.StatusTemporaryRedirect)
	w.put(w.token(), "widget").Want(t, http.StatusBadGateway, denial.UpstreamFailed, "redirect")

	w.upstreamDoes(func(_ http.ResponseWriter, request *http.Request) { <-request.Context().Done() })
	w.get(w.token(), "widget").Want(t, http.StatusBadGateway, denial.UpstreamFailed, "in time")

	w.upstreamDoes(func(reply http.ResponseWriter, request *http.Request) {
		_, _ = reply.Write(make([]byte, 100_000))
		<-request.Context().Done()
	})
	if reply, err := (testkit.Request{URL: w.URL + "/u/files/widget", Token: w.token()}).Try(t.Context()); err == nil {
		t.Errorf("a download that stalled looks whole, with %d bytes", len(reply.Body))
	}
}

func TestOneRecordSaysWhichRunPublishedAFile(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	w := newWorld(t, brokertest.Configure(func(c *gate.Config) { c.Tracer = trace.NewTracerProvider(trace.WithSpanProcessor(spans)).Tracer("") }))
	token := w.token()
	got := w.Record(t, w.put(token, "widget"))
	want := audit.Record{
		Time: got.Time, RequestID: got.RequestID, Microseconds: got.Microseconds, UserAgent: got.UserAgent, File: got.File,
		Client: "127.0.0.1", Method: http.MethodPut, Credential: "token", Issuer: w.issuer.URL, Subject: "repo:acme/widget:ref:refs/heads/main",
		Repository: "acme/widget", Ref: "refs/heads/main", Commit: issuer.Commit, Run: "9001", Publishers: []string{"widgets/release"},
		Upstream: "files", Name: "widget", Action: "publish", SHA256: fmt.Sprintf("%x", sha256.Sum256([]byte("content"))),
		Verdict: audit.Allowed, Status: http.StatusOK, UpstreamStatus: http.StatusOK, BytesIn: 7,
	}
	if fmt.Sprintf("%+v", got) != fmt.Sprintf("%+v", want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	w.awaitMetric(`postern_decisions_total{action="publish",code="allowed",upstream="files"} 1`)
	w.awaitMetric(`postern_bytes_total{direction="received",upstream="files"} 7`)
	w.awaitMetric(`postern_key_fetches_total{provider="ci",result="success"} 1`)
	testkit.Eventually(t, func() error {
		if ended := spans.Ended(); len(ended) != 3 || !strings.Contains(w.stored()[0].Header.Get("Traceparent"), ended[2].SpanContext().TraceID().String()) {
			return fmt.Errorf("%d spans, and the upstream saw %v", len(ended), w.stored()[0].Header)
		}
		return nil
	})
}

func TestAStrangerChoosesNoLabelAndNoRecordedIdentity(t *testing.T) {
	w := newWorld(t)
	forged := w.issuer.Token(issuer.Claims{"iss": "https://chosen.example\n{}", "sub": "chosen"})
	w.Do(t, testkit.Request{Method: "CHOSEN", URL: "/u/chosen/chosen"}).Want(t, http.StatusNotFound, denial.BadRequest)
	if record := w.Record(t, w.put(forged, "chosen")); record.Issuer+record.Subject != "" || record.Verdict != audit.Denied || record.Code != "unknown-issuer" {
		t.Errorf("recorded %+v", record)
	}
	w.awaitMetric(`postern_decisions_total{action="publish",code="unknown-issuer",upstream="files"} 1`)
	if text := (testkit.Request{URL: w.AdminURL + "/metrics"}).Do(t).Body; strings.Contains(strings.ToLower(text), "chosen") {
		t.Error(text)
	}
}

func TestOverHTTP2ASlowUpstreamIsNotBlamedOnTheCaller(t *testing.T) {
	const idle, size = time.Second, 24 << 20
	w := newWorld(t, brokertest.TLS, brokertest.Configure(func(c *gate.Config) { c.IdleTimeout = idle }))
	w.Transport.(*http.Transport).ForceAttemptHTTP2 = true
	w.upstreamDoes(func(reply http.ResponseWriter, request *http.Request) {
		time.Sleep(2 * idle) //nolint:forbidigo // This is the slow upstream.
		_, _ = io.Copy(io.Discard, request.Body)
		_, _ = reply.Write(make([]byte, 100_000))
		time.Sleep(2 * idle) //nolint:forbidigo // This is the slow upstream.
		_, _ = io.WriteString(reply, "the end")
	})
	w.Do(t, testkit.Request{Method: http.MethodPut, URL: "/u/files/widget", Token: w.token(), Body: strings.Repeat("x", size)}).Want(t, http.StatusOK, "", "the end")
}
