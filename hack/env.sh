# The settings that every build shares: the demo, the tests, the linters, the tools and the image.
# Go keys its cache by these flags, so one set of them means that a package is compiled once.
# Source this file to let your own go commands use that cache too.
# shellcheck shell=bash

# The image needs a static binary that holds no path of the machine that built it.
# Leaving out debug information makes compiling and linking faster; a debugger sets its own -gcflags.
export CGO_ENABLED=0
GOFLAGS=$(go env GOFLAGS)
[[ $GOFLAGS == *-dwarf=false* ]] || GOFLAGS="-trimpath -gcflags=all=-dwarf=false $GOFLAGS"
export GOFLAGS

# Outside programs are kept under postern_cache, and linked into postern_tools, where the tests look first.
postern_cache=${XDG_CACHE_HOME:-$HOME/.cache}/postern
# shellcheck disable=SC2034 # The scripts that source this file use it.
postern_tools=${POSTERN_TOOLS:-$postern_cache/bin}
