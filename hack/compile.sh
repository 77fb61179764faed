#!/usr/bin/env bash
# Compiles packages into Go's cache with the shared flags, and shows how far it has got. It links nothing.
#
#   hack/compile.sh [-test] [-race] PACKAGE...
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/env.sh"
[[ " $* " != *" -race "* ]] || CGO_ENABLED=1

# A main package counts as stale until it is installed.
total=$(go list -deps -f '{{if and .Stale (ne .Name "main")}}x{{end}}' "$@" | wc -l)
((total > 0)) || exit 0

# With -v, go names each package as it starts on it. Any other line is a message.
go list -export -v -f '{{""}}' "$@" 2>&1 | {
	started=0 shown=0
	while IFS= read -r line; do
		if [[ $line == *[[:space:]:]* || -z $line ]]; then
			echo "$line"
		elif ((++started <= total && SECONDS - shown >= 5)); then
			shown=$SECONDS
			echo "compiling: $started of $((total)) packages, ${SECONDS}s"
		fi
	done
} >&2
