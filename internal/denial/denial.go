// Package denial holds the one type in which Postern refuses a request.
//
// Any step on the path of a request may return a [Denial]. The gate records it, and the protocol words it
// in the form that its clients show. docs/denials.md lists the codes.
package denial

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// Header carries a denial's code in every protocol.
const Header = "Postern-Denial"

// Code says why a request was refused. Codes are stable: programs may act on them.
type Code string

// The codes.
const (
	MissingCredential Code = "missing-credential"
	MalformedToken    Code = "malformed-token"
	UnknownIssuer     Code = "unknown-issuer"
	InvalidToken      Code = "invalid-token"
	ExpiredToken      Code = "expired-token"
	WrongAudience     Code = "wrong-audience"
	NoPublisher       Code = "no-publisher"
	UntrustedTrigger  Code = "untrusted-trigger"
	TokenReused       Code = "token-reused"
	NotGranted        Code = "not-granted"
	BadRequest        Code = "bad-request"
	TooLarge          Code = "too-large"
	RateLimited       Code = "rate-limited"
	UpstreamFailed    Code = "upstream-failed"
	IssuerUnavailable Code = "issuer-unavailable"
	StoreUnavailable  Code = "store-unavailable"
	NotReady          Code = "not-ready"
)

// Codes lists every code.
var Codes = []Code{
	MissingCredential, MalformedToken, UnknownIssuer, InvalidToken, ExpiredToken, WrongAudience,
	NoPublisher, UntrustedTrigger, TokenReused, NotGranted, BadRequest, TooLarge, RateLimited,
	UpstreamFailed, IssuerUnavailable, StoreUnavailable, NotReady,
}

// Status is the code's HTTP status, unless a protocol's clients need another.
func (c Code) Status() int {
	switch c {
	case NotGranted:
		return http.StatusForbidden
	case BadRequest:
		return http.StatusBadRequest
	case TooLarge:
		return http.StatusRequestEntityTooLarge
	case RateLimited:
		return http.StatusTooManyRequests
	case UpstreamFailed:
		return http.StatusBadGateway
	case IssuerUnavailable, StoreUnavailable, NotReady:
		return http.StatusServiceUnavailable
	default:
		return http.StatusUnauthorized
	}
}

// Denial is a refusal. Its methods return copies, so one value may be shared.
type Denial struct {
	Code Code
	// Message is safe to show to the caller.
	Message string
	// Cause is for the log alone.
	Cause error
	// RetryAfter is how long the caller should wait; zero if waiting does not help.
	RetryAfter time.Duration
	// Challenge, if set, says how to log in for this very request, as OCI's does by naming the scopes needed.
	Challenge string

	status int
}

// New makes a denial. Pass a caller's text through Quote.
func New(code Code, format string, args ...any) *Denial {
	return &Denial{Code: code, Message: fmt.Sprintf(format, args...)}
}

// From returns the denial inside err. Any other error becomes a general one with err as its private cause,
// because its text may hold an address or a credential.
func From(err error) *Denial {
	if d, ok := errors.AsType[*Denial](err); ok {
		return d
	}
	return New(UpstreamFailed, "the request could not be completed").Because(err)
}

// Is reports whether err is a denial with the code.
func Is(err error, code Code) bool {
	d, ok := errors.AsType[*Denial](err)
	return ok && d.Code == code
}

// Because adds the private cause.
func (d Denial) Because(cause error) *Denial {
	d.Cause = cause
	return &d
}

// After adds how long the caller should wait.
func (d Denial) After(wait time.Duration) *Denial {
	d.RetryAfter = wait
	return &d
}

// WithChallenge adds the WWW-Authenticate that a 401 carries.
func (d Denial) WithChallenge(challenge string) *Denial {
	d.Challenge = challenge
	return &d
}

// WithStatus replaces the code's usual HTTP status.
func (d Denial) WithStatus(status int) *Denial {
	d.status = status
	return &d
}

// Status is the HTTP status to answer with.
func (d Denial) Status() int {
	if d.status != 0 {
		return d.status
	}
	return d.Code.Status()
}

// Error leaves the cause out, so that it is safe to show.
func (d Denial) Error() string { return string(d.Code) + ": " + d.Message }

// Unwrap returns the private cause.
func (d Denial) Unwrap() error { return d.Cause }

const maxQuoted = 160

// Quote makes a caller's text fit for a message, a header or a terminal: short, quoted and ASCII.
func Quote(text string) string {
	if len(text) > maxQuoted {
		return strconv.QuoteToASCII(text[:maxQuoted]) + "..."
	}
	return strconv.QuoteToASCII(text)
}
