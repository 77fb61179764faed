#!/usr/bin/env bash
# Fetches Dependency-Track's Maven plugin, and wraps it as a command that runs one of its goals offline:
#
#   dependency-track-maven-plugin GOAL [MAVEN OPTION...]
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

plugin=io.github.pmckeown:dependency-track-maven-plugin:1.10.0
home=$postern_cache/dependency-track-maven-plugin

command -v mvn >/dev/null || "$(dirname "$0")/../debian.sh" maven:/usr/bin/mvn
mkdir -p "$home" "$postern_tools"
if [[ $(cat "$home/version" 2>/dev/null) != "$plugin" ]]; then
	echo "installing $plugin (once)" >&2
	(cd "$home" && mvn --batch-mode --quiet "-Dmaven.repo.local=$home/repository" "$plugin:help" >&2)
	echo "$plugin" >"$home/version"
fi
cat >"$home/run.$$" <<WRAPPER
#!/bin/sh
goal=\$1
shift
exec mvn --batch-mode --offline "-Dmaven.repo.local=$home/repository" "\$@" "$plugin:\$goal"
WRAPPER
chmod +x "$home/run.$$"
mv "$home/run.$$" "$home/run"
ln -sf "$home/run" "$postern_tools/dependency-track-maven-plugin"
