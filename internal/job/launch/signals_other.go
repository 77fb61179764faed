//go:build !unix

package launch

import "os"

var forwardedSignals = []os.Signal{os.Interrupt}
