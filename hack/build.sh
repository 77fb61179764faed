#!/usr/bin/env bash
# Builds the static Linux binary that goes into the image.
#
#   hack/build.sh ARCH OUTPUT [VERSION [COMMIT]]
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/env.sh"

package=github.com/postern-dev/postern/internal/version
GOOS=linux GOARCH=$1 go build -buildvcs=false \
	-ldflags "-s -w -X $package.version=${3:-} -X $package.commit=${4:-}" -o "$2" ./cmd/postern
