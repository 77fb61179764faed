#!/usr/bin/env bash
# Installs Pulp with its file, Python and container plugins, pulp-cli and PostgreSQL.
# The database is migrated here, once, and kept as a template for hack/pulp/start.sh.
set -euo pipefail

# shellcheck source=hack/pulp/common.sh
source "$(dirname "$0")/../pulp/common.sh"
mkdir -p "$pulp_home" "$postern_tools"

[[ -n $(postgres_bin) ]] || "$(dirname "$0")/../debian.sh" postgresql:/usr/share/doc/postgresql
python3 -c 'import ensurepip' 2>/dev/null || "$(dirname "$0")/../debian.sh" python3-venv:/usr/share/doc/python3-venv

# once NAME STAMP COMMAND... runs the command unless it last succeeded with the same stamp.
once() {
	local file=$pulp_home/.$1 stamp=$2
	shift 2
	[[ $(cat "$file" 2>/dev/null) != "$stamp" ]] || return 0
	rm -f "$file"
	"$@"
	echo "$stamp" >"$file"
}

install_packages() {
	echo "installing Pulp's $1 (once)" >&2
	python3 -m venv --clear "$pulp_home/$1"
	"$pulp_home/$1/bin/pip" install --quiet --no-compile --no-deps -r "$pulp_files/$1.txt"
}

make_template() {
	echo "migrating Pulp's database (once)" >&2
	new_state http://127.0.0.1 http://127.0.0.1
	trap 'stop_database; rm -rf "$state"' EXIT
	openssl rand -base64 32 | tr +/ -_ >"$state/fields.key"
	openssl ecparam -genkey -name prime256v1 -noout -out "$state/token.key"
	openssl pkey -in "$state/token.key" -pubout -out "$state/token.pub"
	own_database
	(cd / && "${as_database_user[@]}" "$(postgres_bin)/initdb" -D "$state/database" -U pulp -A trust \
		-E UTF8 --no-locale --no-sync --wal-segsize=1 >/dev/null)
	start_database
	"$pulp_home/server/bin/pulpcore-manager" migrate --no-input --verbosity 0
	"$pulp_home/server/bin/pulpcore-manager" reset-admin-password --password password >/dev/null
	stop_database
	tar -C "$state" -cf "$pulp_home/template.tar" database fields.key token.key token.pub
}

server=$(cksum <"$pulp_files/server.txt")
once server "$server" install_packages server
once client "$(cksum <"$pulp_files/client.txt")" install_packages client
once template "$server $(cksum <"$pulp_files/settings.py") $("$(postgres_bin)/postgres" --version)" make_template
ln -sf "$pulp_home/client/bin/pulp" "$pulp_home/server/bin/pulpcore-api" "$postern_tools/"
