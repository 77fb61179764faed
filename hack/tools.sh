#!/usr/bin/env bash
# Puts pinned tools into the tools folder, then prints that folder.
#
#   [KUBERNETES=1.34.3|1.30.3|source] hack/tools.sh [TOOL...]
#
# With micromamba, a tool that conda-forge has is taken from there. Any other is built from its
# module under hack/tools, and built again only when that module changes.
set -euo pipefail
hack=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=hack/env.sh
source "$hack/env.sh"
mkdir -p "$postern_tools"

# The older one is the oldest that docs/install.md promises.
kubernetes=${KUBERNETES:-1.34.3}
if [[ ! $kubernetes =~ ^(1\.34\.3|1\.30\.3|source)$ ]]; then
	echo "KUBERNETES must be 1.34.3, 1.30.3 or source, not \"$kubernetes\"" >&2
	exit 2
fi

# Sets where a tool comes from: conda, its pinned package, and module and package, its source.
describe() {
	conda='' module='' package=''
	case $1 in
	kube-apiserver) conda=kubernetes-server=$kubernetes module=kubernetes package=k8s.io/kubernetes/cmd/$1 ;;
	kubectl) conda=kubernetes-client=$kubernetes module=kubernetes package=k8s.io/kubernetes/cmd/$1 ;;
	etcd) conda=etcd=3.4.16 module=kubernetes package=go.etcd.io/etcd/server/v3 ;;
	helm) conda=kubernetes-helm=4.2.0 module=helm package=helm.sh/helm/v4/cmd/helm ;;
	crane) conda=crane=0.21.6 module=oci package=github.com/google/go-containerregistry/cmd/crane ;;
	oras) conda=oras=1.2.3 module=oci package=oras.land/oras/cmd/oras ;;
	golangci-lint) conda=golangci-lint=2.12.2 module=lint package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint ;;
	actionlint) conda=actionlint=1.7.12 module=actionlint package=github.com/rhysd/actionlint/cmd/actionlint ;;
	oauth2-proxy) conda=oauth2-proxy=7.15.1 module=peers package=github.com/oauth2-proxy/oauth2-proxy/v7 ;;
	shellcheck) conda=shellcheck=0.11.0 ;;
	# The OCI suite wants each client to show why a push was refused. conda-forge's Helm 4.2 shows only "403: Forbidden".
	helm-oci) module=helm package=helm.sh/helm/v4/cmd/helm ;;
	# Debian 12 has only version 2 of the registry.
	registry) module=registry package=. ;;
	conformance) module=oci package=github.com/opencontainers/distribution-spec/conformance ;;
	containerd-client) module=containerd package=. ;;
	controller-gen) module=generate package=sigs.k8s.io/controller-tools/cmd/controller-gen ;;
	*)
		echo "hack/tools.sh: no tool is named $1" >&2
		exit 2
		;;
	esac
	[[ $module != kubernetes || $kubernetes != source ]] || conda=''
}

# Each package has an environment of its own, so that versions lie side by side and none is installed unasked.
take_prebuilt() {
	local name=$1 home=$postern_cache/conda/${conda/=/-}
	if [[ ! -e $home/.complete ]]; then
		command -v micromamba >/dev/null || return 1
		echo "installing $conda from conda-forge (once)" >&2
		rm -rf "$home"
		micromamba create --yes --quiet --prefix "$home" --override-channels --channel conda-forge "${conda/=/==}" >&2 || return 1
		touch "$home/.complete"
	fi
	ln -sf "$home/bin/$name" "$postern_tools/"
}

# Without these, Kubernetes binaries report v0.0.0 and charts refuse them.
kubernetes_ldflags() {
	local version minor package
	version=$(awk '$1 == "k8s.io/kubernetes" { print $2; exit }' "$hack/tools/kubernetes/go.mod")
	minor=$(cut -d. -f2 <<<"$version")
	for package in k8s.io/component-base/version k8s.io/client-go/pkg/version; do
		printf -- '-X %s ' "$package.gitVersion=$version" "$package.gitMajor=1" "$package.gitMinor=$minor"
	done
}

build() {
	local name=$1 ldflags='' stamp binary
	stamp=$(shopt -s nullglob && cat "$hack/tools/$module"/{go.mod,go.sum,*.go} | cksum | tr ' ' -)
	binary=$postern_cache/built/$name-$stamp/$name
	if [[ ! -x $binary ]]; then
		if [[ -n $conda ]]; then
			echo "building $name from source (once); micromamba would install it prebuilt" >&2
		else
			echo "building $name from source (once)" >&2
		fi
		[[ $module != kubernetes ]] || ldflags=$(kubernetes_ldflags)
		(cd "$hack/tools/$module" && "$hack/compile.sh" "$package" 2>&1) | awk -v name="$name" '!/^go: downloading/ { print name ": " $0; fflush() }' >&2
		go -C "$hack/tools/$module" build -buildvcs=false -ldflags "-s -w $ldflags" -o "$binary.$$" "$package"
		mv "$binary.$$" "$binary"
	fi
	ln -sf "$binary" "$postern_tools/"
}

provide() {
	describe "$1"
	if [[ -n $conda ]] && take_prebuilt "$1"; then
		return
	elif [[ -z $module ]]; then
		"$hack/debian.sh" "$1:$1"
	elif [[ $module == kubernetes && ${KUBERNETES:-source} != source ]]; then
		echo "$1 for Kubernetes $kubernetes needs micromamba; without it, leave KUBERNETES unset" >&2
		exit 1
	else
		build "$1"
	fi
}

# A tool that fails does not hold up those behind it.
queue() {
	local tool status=0
	set +e
	for tool in $1; do
		(
			set -e
			provide "$tool"
		)
		((status |= $?))
	done
	return "$status"
}

# Two queues, so that downloads overlap with compiling. Nothing goes through the pipe: unlike &, it lets Ctrl-C reach both.
prebuilt='' from_source=''
for tool in "$@"; do
	describe "$tool"
	if [[ -n $conda ]]; then prebuilt+=" $tool"; else from_source+=" $tool"; fi
done
queue "$prebuilt" >&2 | queue "$from_source" >&2
echo "$postern_tools"
