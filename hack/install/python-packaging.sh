#!/usr/bin/env bash
# Installs twine, uv, pip and pypiserver, for the PyPI tests.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

home=$postern_cache/python-packaging
packages=(twine==7.0.0 uv==0.13.8 pypiserver==2.4.2 passlib==1.7.4 waitress==3.0.2)

if [[ $(cat "$home/.pins" 2>/dev/null) != "${packages[*]}" ]]; then
	echo "installing ${packages[*]} (once)" >&2
	rm -rf "$home"
	python3 -c 'import ensurepip' 2>/dev/null || "$(dirname "$0")/../debian.sh" python3-venv:/usr/share/doc/python3-venv
	python3 -m venv "$home"
	"$home/bin/pip" install --quiet --disable-pip-version-check "${packages[@]}"
	echo "${packages[*]}" >"$home/.pins"
fi
mkdir -p "$postern_tools"
ln -sf "$home"/bin/{twine,uv,pip,pypi-server} "$postern_tools/"
