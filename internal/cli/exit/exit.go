// Package exit lets a command choose its exit code.
//
// It is off the path of a request: commands return its [Error], and cli.Execute reads it.
package exit

import "strconv"

// The exit codes that commands share.
const (
	// No is a command's negative answer: a denial, a failed check, a refused upload.
	No = 1
	// Trouble is a command that could not answer: bad usage, unreadable input, no connection.
	Trouble = 2
)

// Error ends a command with a code. Any other error ends it with Trouble.
type Error struct {
	Code int
	// Err is printed, unless it is nil.
	Err error
}

// With ends a command with a code, printing err unless it is nil.
func With(code int, err error) error { return &Error{code, err} }

func (e *Error) Error() string {
	if e.Err == nil {
		return "exit code " + strconv.Itoa(e.Code)
	}
	return e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }
