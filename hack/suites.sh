#!/usr/bin/env bash
# Prints the Go packages of some suites, or the outside programs that they need. No suite means all.
#
#   hack/suites.sh packages|programs [SUITE...]
#
# Each folder with tests under test/ is a suite. So is hack, and unit is the product's own packages.
set -euo pipefail
cd "$(dirname "$0")/.."

what=$1
shift
all=$({ find test -name '*_test.go' | cut -d/ -f2 && echo hack && echo unit; } | sort -u)
for suite in "$@"; do
	if ! grep -qxF -- "$suite" <<<"$all"; then
		echo "no suite is named \"$suite\". The suites are: ${all//$'\n'/ }" >&2
		exit 2
	fi
done

packages() {
	case $1 in
	hack) echo ./hack/... ;;
	unit) find . -name '*_test.go' -not -path './test/*' -not -path './hack/*' | cut -d/ -f2 | sed 's|.*|./&/...|' ;;
	*) echo "./test/$1/..." ;;
	esac
}

programs() {
	awk -v suite="$1" '$1 == suite { for (i = 2; i <= NF; i++) print $i }' test/needs.txt
}

# The order is kept, so that the suites that mostly wait start before unit, which fills the cores meanwhile.
chosen=${*:-$all}
for suite in $chosen; do
	case $what in
	packages) packages "$suite" ;;
	programs) programs "$suite" ;;
	*) exit 2 ;;
	esac
done | awk '!seen[$0]++'
