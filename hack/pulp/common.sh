# What hack/install/pulp.sh and hack/pulp/start.sh share. Source it.
# shellcheck shell=bash

pulp_files=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")" && pwd)
# shellcheck source=hack/env.sh
source "$pulp_files/../env.sh"
# shellcheck disable=SC2034 # The scripts that source this file use it.
pulp_home=$postern_cache/pulp

# Prints the folder of PostgreSQL's server programs, or nothing. Debian keeps them off the PATH.
postgres_bin() {
	local initdb
	initdb=$(command -v initdb || find /usr/lib/postgresql -name initdb 2>/dev/null | sort -V | tail -1)
	[[ -z $initdb ]] || dirname "$(readlink -f "$initdb")"
}

# PostgreSQL refuses to run as root.
as_database_user=()
((EUID != 0)) || as_database_user=(setpriv --reuid=nobody --regid=nogroup --clear-groups)

# Makes an empty Pulp's folder, named in $state, and points Pulp's programs at it.
new_state() {
	state=$(mktemp -d /tmp/postern-pulp.XXXXXX)
	chmod 711 "$state"
	mkdir -m 700 "$state"/{database,media,assets,tmp}
	export POSTERN_PULP_STATE=$state POSTERN_PULP_API=$1 POSTERN_PULP_CONTENT=$2
	export PULP_SETTINGS=$pulp_files/settings.py DJANGO_SETTINGS_MODULE=pulpcore.app.settings
	# Packages are installed uncompiled; Python compiles the few modules in use, once.
	unset PYTHONDONTWRITEBYTECODE
}

own_database() {
	((EUID != 0)) || chown -R nobody:nogroup "$state/database"
}

# Starts PostgreSQL as a job of this shell, on a socket in its own folder and on no port.
start_database() {
	local bin
	bin=$(postgres_bin)
	(cd / && exec "${as_database_user[@]}" "$bin/postgres" -D "$state/database" -k "$state/database" \
		-c listen_addresses= -c fsync=off -c jit=off -c autovacuum=off -c log_min_messages=panic) &
	database=$!
	until "$bin/pg_isready" -q -h "$state/database" -U pulp -d postgres; do
		kill -0 "$database"
		sleep 0.1
	done
}

stop_database() {
	if [[ -n ${database:-} ]] && kill -INT "$database" 2>/dev/null; then
		wait "$database" || true
	fi
	database=
}
