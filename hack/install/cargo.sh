#!/usr/bin/env bash
# Links the machine's cargo and rustc, for the Cargo tests. They need 1.74 or later, for private registries,
# which is newer than Debian 12's own packages.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

if ! sysroot=$(rustc --print sysroot 2>/dev/null) || [[ ! -x $sysroot/bin/cargo ]]; then
	echo "no Rust toolchain was found: install one with rustup to run the Cargo tests" >&2
	exit 1
fi
# The toolchain's own files, not rustup's proxies, which need the user's home folder.
mkdir -p "$postern_tools"
ln -sf "$sysroot"/bin/{cargo,rustc} "$postern_tools/"
