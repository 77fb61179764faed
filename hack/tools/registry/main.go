// Registry is the distribution registry with only the plugins that the tests configure.
// Its own command also links the SDKs of three clouds, which are slow to download and to compile.
package main

import (
	"os"

	"github.com/distribution/distribution/v3/registry"
	// Each plugin registers itself.
	_ "github.com/distribution/distribution/v3/registry/auth/htpasswd"
	_ "github.com/distribution/distribution/v3/registry/auth/token"
	_ "github.com/distribution/distribution/v3/registry/storage/driver/filesystem"
	_ "github.com/distribution/distribution/v3/registry/storage/driver/middleware/redirect"
)

func main() {
	if registry.RootCmd.Execute() != nil {
		os.Exit(1)
	}
}
