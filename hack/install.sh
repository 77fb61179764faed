#!/usr/bin/env bash
# Installs outside programs, side by side, and links them into the tools folder.
#
#   hack/install.sh [PROGRAM...]
#
# It names those that it could not install, whose tests are then skipped.
# With POSTERN_NO_SKIPS set, that is an error.
set -euo pipefail
cd "$(dirname "$0")"

# Prints the command that installs a program.
installer() {
	case $1 in
	kube-apiserver | kubectl | etcd | helm) echo "./tools.sh $1" ;;
	registry | conformance | containerd-client | crane | helm-oci | oras) echo "./tools.sh $1" ;;
	actionlint | controller-gen | golangci-lint | shellcheck) echo "./tools.sh $1" ;;
	curl | git | jq | lua5.1 | redis-server | skopeo) echo "./debian.sh $1:$1" ;;
	promtool) echo ./debian.sh prometheus:promtool ;;
	script) echo ./debian.sh bsdutils:script ;;
	cargo | rustc) echo install/cargo.sh ;;
	cdxgen | dependency-track-maven-plugin | nginx) echo "install/$1.sh" ;;
	gitlab) echo install/python-gitlab.sh ;;
	mvn) echo install/maven.sh ;;
	npm | verdaccio) echo install/verdaccio.sh ;;
	pip | pypi-server | twine | uv) echo install/python-packaging.sh ;;
	pulp | pulpcore-api) echo install/pulp.sh ;;
	*)
		echo "hack/install.sh: nothing installs $1" >&2
		return 2
		;;
	esac
}

commands=$(for program in "$@"; do installer "$program" || exit; done | sort -u)
[[ -n $commands ]] || exit 0

# Programs that share an installer are one job: tools.sh and debian.sh each take all of theirs at once.
jobs=$(awk '$1 != last { printf "%s%s", (NR > 1 ? "\n" : ""), last = $1 } NF > 1 { printf " %s", $2 }' <<<"$commands")
failed=$(xargs -L 1 -P 16 sh -c '"$@" >/dev/null || echo "  $*"' installer <<<"$jobs")

if [[ -n $failed ]]; then
	printf 'these installers under hack/ failed, for the reasons above:\n%s\n' "$failed" >&2
	[[ -z ${POSTERN_NO_SKIPS:-} ]]
fi
