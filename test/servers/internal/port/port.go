// Package port reserves a port for a third-party server that can neither bind port 0 and say what it
// got, nor take an open listener. Everything else must do one of those, which is why only the
// packages under test/servers can import this one.
package port

import (
	"errors"
	"net"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

// Reservation keeps a loopback port from being handed to anyone else, while nothing listens on it.
type Reservation struct {
	// Address is Host:Port.
	Address, Host, Port string

	ends [2]net.Conn
}

// Reserve holds a port until Release is called.
//
// It keeps a connection to a listener that is then closed. The kernel gives no port with a
// connection on it to a socket that asks for any port. A server that names the port and sets
// SO_REUSEADDR, as servers do so that they can restart, may still bind it, as often as it likes.
func Reserve() (*Reservation, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	r := &Reservation{Address: listener.Addr().String()}
	if r.Host, r.Port, err = net.SplitHostPort(r.Address); err != nil {
		return nil, err
	}
	if r.ends[0], err = net.Dial("tcp", r.Address); err != nil {
		return nil, err
	}
	if r.ends[1], err = listener.Accept(); err != nil {
		return nil, errors.Join(err, r.ends[0].Close())
	}
	return r, nil
}

// ForTest holds a port until the test ends.
func ForTest(t testing.TB) *Reservation {
	t.Helper()
	r, err := Reserve()
	testkit.Must(t, err)
	t.Cleanup(r.Release)
	return r
}

// Release gives the port back.
func (r *Reservation) Release() {
	for _, end := range r.ends {
		_ = end.Close()
	}
}
