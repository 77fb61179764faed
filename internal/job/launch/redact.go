package launch

import (
	"bytes"
	"io"
	"slices"
)

const redacted = "***"

// redactor replaces secrets in a stream, however the stream is cut into writes. It holds back only
// bytes that may be the start of a secret, so prompts and progress bars still appear at once.
type redactor struct {
	out     io.Writer
	secrets [][]byte
	held    []byte
}

func newRedactor(out io.Writer, secrets []string) *redactor {
	r := &redactor{out: out}
	for _, secret := range secrets {
		if secret != "" {
			r.secrets = append(r.secrets, []byte(secret))
		}
	}
	return r
}

func (r *redactor) Write(chunk []byte) (int, error) {
	text := slices.Concat(r.held, chunk)
	for _, secret := range r.secrets {
		text = bytes.ReplaceAll(text, secret, []byte(redacted))
	}
	safe := r.undecidedFrom(text)
	r.held = text[safe:]
	if _, err := r.out.Write(text[:safe]); err != nil {
		return 0, err
	}
	return len(chunk), nil
}

// undecidedFrom returns the offset from which text must be held back, because the rest is the start of a
// secret. For the secret "abcd" and the text "xxab" it is 2.
func (r *redactor) undecidedFrom(text []byte) int {
	from := len(text)
	for _, secret := range r.secrets {
		for start := max(0, len(text)-len(secret)+1); start < from; start++ {
			if bytes.HasPrefix(secret, text[start:]) {
				from = start
			}
		}
	}
	return from
}

// flush writes what turned out not to be a secret, once the stream has ended.
func (r *redactor) flush() error {
	if len(r.held) == 0 {
		return nil
	}
	_, err := r.out.Write(r.held)
	r.held = nil
	return err
}
