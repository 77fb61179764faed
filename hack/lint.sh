#!/usr/bin/env bash
# Runs the compiler, vet and golangci-lint on all Go code, shellcheck on the scripts, and actionlint on the workflows.
set -euo pipefail
cd "$(dirname "$0")/.."
source hack/env.sh

hack/tools.sh golangci-lint actionlint >/dev/null
# Go cannot build shellcheck, so it may be missing, unless skips are forbidden.
hack/install.sh shellcheck
export PATH=$postern_tools:$PATH
# One cache for each checkout. A shared one replays findings under another checkout's paths, which no exclusion matches.
checkout=$(cksum <<<"$PWD" | tr ' ' -)
export GOLANGCI_LINT_CACHE=$postern_cache/lint/$checkout

hack/compile.sh -test ./...
go build ./...
config=$PWD/.golangci.yml
for module in . hack/image hack/tools/containerd hack/tools/registry; do
	echo "vet and golangci-lint: $module"
	(cd "$module" && go vet ./... && golangci-lint run --allow-serial-runners --config "$config" ./...)
done

actionlint .github/workflows/*.yml
if command -v shellcheck >/dev/null; then
	find .ci/run hack -type f \( -name run -o -name '*.sh' \) -exec shellcheck --external-sources {} +
fi
