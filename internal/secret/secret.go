// Package secret holds text that must never be printed.
//
// Upstreams' credentials and the store's password are kept in a [Text] from when they are read. On the path
// of a request, only the code that sends one calls [Text.Reveal].
package secret

import "log/slog"

const redacted = "[redacted]"

// Text is a token or password. Printing, logging or marshalling it shows nothing of it.
type Text struct {
	// value is a pointer for the sake of a struct that has a Text in an unexported field. fmt prints such a
	// field without calling its String method, and so shows an address and not the secret.
	value *string
}

// New hides value.
func New(value string) Text {
	if value == "" {
		return Text{}
	}
	return Text{&value}
}

// Reveal returns the value, for the one place that sends it.
func (t Text) Reveal() string {
	if t.value == nil {
		return ""
	}
	return *t.value
}

// IsZero reports whether there is no value.
func (t Text) IsZero() bool { return t.value == nil }

func (Text) String() string { return redacted }

// LogValue implements slog.LogValuer.
func (Text) LogValue() slog.Value { return slog.StringValue(redacted) }

// MarshalText implements encoding.TextMarshaler.
func (Text) MarshalText() ([]byte, error) { return []byte(redacted), nil }
