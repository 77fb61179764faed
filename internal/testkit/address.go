package testkit

import (
	"net"
	"os"
	"testing"
)

// AnyPort is the address to give a server: it binds a port of the kernel's choosing, and reports it.
const AnyPort = "127.0.0.1:0"

// ClosedAddress returns a loopback address that refuses connections until the test ends.
func ClosedAddress(t testing.TB) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", AnyPort)
	Must(t, err)
	defer listener.Close()
	// The address is the dialling end of an open connection, so no server can come to have it.
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}
	near, err := dialer.DialContext(t.Context(), "tcp", listener.Addr().String())
	Must(t, err)
	t.Cleanup(func() { _ = near.Close() })
	far, err := listener.Accept()
	Must(t, err)
	t.Cleanup(func() { _ = far.Close() })
	return near.LocalAddr().String()
}

// Socket returns a listening socket for a child process to inherit, and its address.
// The caller closes the file once the child has started.
func Socket() (file *os.File, address string, err error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, "", err
	}
	defer listener.Close()
	file, err = listener.File()
	return file, listener.Addr().String(), err
}
