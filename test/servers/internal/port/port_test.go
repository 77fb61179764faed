package port

import (
	"errors"
	"net"
	"syscall"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

func TestAReservedPortIsHeldAcrossRestartsOfItsServer(t *testing.T) {
	r := ForTest(t)
	for range 2 {
		if _, err := net.Dial("tcp", r.Address); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Fatalf("with no server, dialling gives %v", err)
		}
		// A dialler's socket lacks SO_REUSEADDR, so it can bind only a port that nothing holds.
		local, err := net.ResolveTCPAddr("tcp", r.Address)
		testkit.Must(t, err)
		if _, err := (&net.Dialer{LocalAddr: local}).Dial("tcp", testkit.ClosedAddress(t)); !errors.Is(err, syscall.EADDRINUSE) {
			t.Fatalf("taking the port gives %v", err)
		}
		server, err := net.Listen("tcp", r.Address)
		testkit.Must(t, err)
		testkit.Must(t, server.Close())
	}
}
