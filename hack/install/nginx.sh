#!/usr/bin/env bash
# Installs Debian's nginx with its WebDAV extension, which the HTTP and Maven tests use as a store.
set -euo pipefail
hack=$(dirname "$0")/..
# The first line links nothing, so that tests skip an nginx that lacks the module.
"$hack/debian.sh" nginx:/usr/sbin/nginx libnginx-mod-http-dav-ext:/usr/lib/nginx/modules/ngx_http_dav_ext_module.so
exec "$hack/debian.sh" nginx:nginx
