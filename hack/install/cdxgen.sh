#!/usr/bin/env bash
# Installs cdxgen, with which test/sbom generates an SBOM and submits it.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

version=12.8.4
home=$postern_cache/cdxgen

if [[ $(cat "$home/version" 2>/dev/null) != "$version" ]]; then
	if ! command -v npm >/dev/null; then
		echo "cdxgen is missing: install Node.js 20 or later, with npm" >&2
		exit 1
	fi
	echo "installing cdxgen $version (once)" >&2
	mkdir -p "$home"
	# The optional packages are binaries for scanning images and source code, hundreds of megabytes of them.
	npm install --prefix "$home" --omit=optional --ignore-scripts --no-audit --no-fund --no-update-notifier \
		--loglevel=error "@cyclonedx/cdxgen@$version" >&2
	echo "$version" >"$home/version"
fi
mkdir -p "$postern_tools"
ln -sf "$home/node_modules/.bin/cdxgen" "$postern_tools/cdxgen"
