#!/usr/bin/env bash
# Runs an empty Pulp on loopback, with domains on, until it is interrupted; then deletes its data.
#
#   hack/pulp/start.sh [API_PORT [CONTENT_PORT]]
#
# Run hack/install/pulp.sh first. The login is admin, with the password "password".
set -euo pipefail

# shellcheck source=hack/pulp/common.sh
source "$(dirname "$0")/common.sh"
api=127.0.0.1:${1:-24817}
content=127.0.0.1:${2:-24816}
api_bind=$api content_bind=$content
# A test opens the two sockets itself, as descriptors 3 and 4, and names their addresses.
if [[ -n ${POSTERN_PULP_SOCKETS:-} ]]; then
	read -r api content <<<"$POSTERN_PULP_SOCKETS"
	api_bind=fd://3 content_bind=fd://4
fi

if [[ ! -e $pulp_home/.template ]]; then
	echo "hack/pulp/start.sh: Pulp is not installed; run hack/install/pulp.sh" >&2
	exit 1
fi

services=()
stop() {
	trap '' INT TERM
	# Each service leads a process group. None has anything to save.
	for service in "${services[@]}"; do
		kill -KILL -- "-$service" 2>/dev/null || true
	done
	stop_database
	rm -rf "$state"
}
serve() {
	setsid "$pulp_home/server/bin/$1" "${@:2}" &
	services+=($!)
}

new_state "http://$api" "http://$content"
trap stop EXIT
trap 'exit 0' INT TERM
tar -C "$state" -xf "$pulp_home/template.tar"
own_database
start_database
serve pulpcore-api --bind "$api_bind" --workers 1 --timeout 600 --no-control-socket
serve pulpcore-content --bind "$content_bind" --workers 1 --timeout 600 --no-control-socket
serve pulpcore-worker
# A test names its own process, so that Pulp ends with it even if it is killed.
if [[ -n ${POSTERN_PULP_OWNER:-} ]]; then
	setsid tail --pid="$POSTERN_PULP_OWNER" -f /dev/null &
	services+=($!)
fi
echo "Pulp is starting at http://$api/pulp/api/v3/status/" >&2
wait -n
