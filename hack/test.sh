#!/usr/bin/env bash
# Runs tests, and ends with what was left out and a count. `make test` and `make test-quick` call it.
#
#   [RACE=no] [RUN=PATTERN] hack/test.sh [--quick] [SUITE...]
#
# It installs what the suites need while it compiles them. --quick installs nothing, leaves out
# every test that needs an outside program, and has no race detector, which needs a C compiler.
set -euo pipefail
cd "$(dirname "$0")/.."
source hack/env.sh

if [[ ${1:-} == --quick ]]; then
	shift
	export POSTERN_QUICK=1 POSTERN_NO_SKIPS='' RACE=no
fi
list=$(hack/suites.sh packages "$@")
read -r -d '' -a packages <<<"$list" || true
race=-race
[[ ${RACE:-} != no ]] || race=-race=false

install() {
	[[ -n ${POSTERN_QUICK:-} ]] || hack/suites.sh programs "$@" | xargs hack/install.sh
}

# All is compiled first, so that no test has to wait out a cold build beside it.
compile() {
	hack/compile.sh ./cmd/postern ./hack/testreport
	go build -o bin/ ./cmd/postern ./hack/testreport
	hack/compile.sh -test "$race" "${packages[@]}"
}

# Nothing goes through the pipe: it runs both at once, and fails if either does.
install "$@" >&2 | compile

# The race detector needs cgo. The tests are run without, so that what they build comes from the shared cache.
[[ ${RACE:-} == no ]] || CGO_ENABLED=1
# Many suites mostly wait for their servers, so more of them run at once than there are cores.
# go test's own status is kept by pipefail; the report fails on skips where they are forbidden.
POSTERN_BINARY=$PWD/bin/postern go test "$race" -exec 'env CGO_ENABLED=0' -vet=off -json -count=1 -p 4 -timeout 20m \
	-run "${RUN:-}" "${packages[@]}" | bin/testreport
