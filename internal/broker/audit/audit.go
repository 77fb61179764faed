// Package audit writes one line of JSON for each decision. docs/audit.md describes the fields.
//
// It is the last step on the path of a request: the gate fills in a [Record] along the way, and writes it
// when the request ends.
package audit

import (
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// Record is one decision. The tags give the line's keys, which are a stable format; empty fields are left out.
type Record struct {
	Time      time.Time `json:"time"`
	RequestID string    `json:"request_id"`
	Client    string    `json:"client"`
	UserAgent string    `json:"user_agent"`
	Method    string    `json:"method"`

	// Credential is token, session, link or passthrough. It and the claims are set only once verified.
	Credential string `json:"credential"`
	// Session is the id of the session that was shown or issued.
	Session    string `json:"session"`
	Issuer     string `json:"issuer"`
	Subject    string `json:"subject"`
	Repository string `json:"repository"`
	Ref        string `json:"ref"`
	Commit     string `json:"commit"`
	Run        string `json:"run"`

	Publishers []string `json:"publishers"`
	Guard      string   `json:"guard"`
	Upstream   string   `json:"upstream"`
	Name       string   `json:"name"`
	Version    string   `json:"version"`
	Action     string   `json:"action"`
	File       string   `json:"file"`
	SHA256     string   `json:"sha256"`

	// Verdict is allowed, denied, or failed for a request that was allowed and then went wrong.
	Verdict string `json:"verdict"`
	Code    string `json:"code"`
	Message string `json:"message"`
	Cause   string `json:"cause"`

	Status         int64 `json:"status"`
	UpstreamStatus int64 `json:"upstream_status"`
	BytesIn        int64 `json:"bytes_in"`
	BytesOut       int64 `json:"bytes_out"`
	Microseconds   int64 `json:"duration_us"`
}

// The verdicts.
const (
	Allowed = "allowed"
	Denied  = "denied"
	Failed  = "failed"
)

// maxField bounds what a caller can put in one field.
const maxField = 2048

// Log writes records, each whole and in one write.
type Log struct {
	mu   sync.Mutex
	out  io.Writer
	line []byte
}

// New returns a log that writes to out.
func New(out io.Writer) *Log { return &Log{out: out} }

// Write adds a record. It builds the JSON in a reused buffer, without reflection, because it runs on every
// request.
func (l *Log) Write(r *Record) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.line = append(r.Time.UTC().AppendFormat(append(l.line[:0], `{"time":"`...), time.RFC3339Nano), `","level":"INFO","msg":"decision"`...)
	for _, field := range [...][2]string{
		{"verdict", r.Verdict}, {"code", r.Code}, {"message", r.Message}, {"cause", r.Cause},
		{"upstream", r.Upstream}, {"name", r.Name}, {"version", r.Version}, {"action", r.Action}, {"file", r.File}, {"sha256", r.SHA256},
		{"guard", r.Guard}, {"credential", r.Credential}, {"session", r.Session}, {"issuer", r.Issuer}, {"subject", r.Subject},
		{"repository", r.Repository}, {"ref", r.Ref}, {"commit", r.Commit}, {"run", r.Run},
		{"request_id", r.RequestID}, {"client", r.Client}, {"user_agent", r.UserAgent}, {"method", r.Method},
	} {
		if field[1] != "" {
			l.key(field[0])
			l.text(field[1])
		}
	}
	if len(r.Publishers) > 0 {
		l.key("publishers")
		separator := byte('[')
		for _, publisher := range r.Publishers {
			l.line, separator = append(l.line, separator), ','
			l.text(publisher)
		}
		l.line = append(l.line, ']')
	}
	l.number("status", r.Status)
	l.number("upstream_status", r.UpstreamStatus)
	l.number("bytes_in", r.BytesIn)
	l.number("bytes_out", r.BytesOut)
	l.number("duration_us", r.Microseconds)
	l.line = append(l.line, '}', '\n')
	_, err := l.out.Write(l.line)
	return err
}

func (l *Log) key(name string) {
	l.line = append(append(append(l.line, ',', '"'), name...), '"', ':')
}

func (l *Log) text(value string) {
	// The error only says that invalid UTF-8 was replaced.
	l.line, _ = jsontext.AppendQuote(l.line, value[:min(len(value), maxField)])
}

func (l *Log) number(name string, value int64) {
	if value != 0 {
		l.key(name)
		l.line = strconv.AppendInt(l.line, value, 10)
	}
}
