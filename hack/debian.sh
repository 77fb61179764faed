#!/usr/bin/env bash
# Links programs into the tools folder, after installing their Debian packages if they are missing.
#
#   hack/debian.sh PACKAGE:PROGRAM...
#
# A PROGRAM is looked for on the PATH, unless it is the full path of one of the package's files.
# Only a program is linked.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/env.sh"
mkdir -p "$postern_tools"

# The tools folder is left out, so that no link comes to point at itself.
find_file() {
	if [[ $1 == /* ]]; then
		[[ -e $1 ]] && echo "$1"
	else
		PATH=$PATH:/usr/sbin type -aP "$1" | grep -vxF -m 1 "$postern_tools/$1"
	fi
}

missing=()
for wanted in "$@"; do
	[[ $(find_file "${wanted#*:}") ]] || missing+=("${wanted%%:*}")
done
if ((${#missing[@]} && EUID == 0)) && command -v apt-get >/dev/null; then
	echo "installing from Debian: ${missing[*]}" >&2
	# Installers run side by side, and apt-get gives up if another holds its lock.
	(
		flock 9
		apt-get update -qq
		DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
	) 9>"$postern_tools/.apt.lock"
fi

status=0
for wanted in "$@"; do
	package=${wanted%%:*} program=${wanted#*:}
	path=$(find_file "$program") || true
	if [[ -z $path ]]; then
		echo "$program is missing: install the package $package, or run this as root on Debian" >&2
		status=1
	elif [[ $program != /* ]]; then
		ln -sf "$path" "$postern_tools/"
	fi
done
exit "$status"
