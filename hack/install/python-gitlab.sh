#!/usr/bin/env bash
# Installs python-gitlab, whose `gitlab` command and library drive the GitLab tests.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

venv=$postern_cache/python-gitlab
pins=(python-gitlab==8.6.0)

if [[ $(cat "$venv/.pins" 2>/dev/null) != "${pins[*]}" ]]; then
	echo "installing ${pins[*]} (once)" >&2
	python3 -c 'import ensurepip' 2>/dev/null || "$(dirname "$0")/../debian.sh" python3-venv:/usr/share/doc/python3-venv
	python3 -m venv --clear "$venv"
	"$venv/bin/pip" install --quiet --disable-pip-version-check "${pins[@]}"
	echo "${pins[*]}" >"$venv/.pins"
fi
mkdir -p "$postern_tools"
ln -sf "$venv/bin/gitlab" "$postern_tools/gitlab"
