#!/usr/bin/env bash
# Installs verdaccio and an npm that knows trusted publishing, for the npm tests. Needs Node.js 20.17 or later.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

home=$postern_cache/verdaccio
packages=(verdaccio@6.8.0 npm@11.19.1)

if [[ $(cat "$home/.pins" 2>/dev/null) != "${packages[*]}" ]]; then
	if ! command -v npm >/dev/null; then
		echo "verdaccio is missing: install Node.js 20.17 or later, with npm" >&2
		exit 1
	fi
	echo "installing ${packages[*]} (once)" >&2
	rm -rf "$home"
	mkdir -p "$home"
	npm install --prefix "$home" --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error \
		--save-exact "${packages[@]}" >&2
	echo "${packages[*]}" >"$home/.pins"
fi
mkdir -p "$postern_tools"
ln -sf "$home"/node_modules/.bin/{verdaccio,npm} "$postern_tools/"
