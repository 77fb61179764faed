#!/usr/bin/env bash
# Installs Maven and the plugins that the Maven tests run, so that the tests need no public repository.
set -euo pipefail
# shellcheck source=hack/env.sh
source "$(dirname "$0")/../env.sh"

home=$postern_cache/maven
version=3.9.16
plugins=(maven-deploy-plugin:3.1.4 maven-dependency-plugin:3.8.1 maven-install-plugin:3.1.4)
pins="$version ${plugins[*]}"

if [[ $(cat "$home/.pins" 2>/dev/null) != "$pins" ]]; then
	# Maven's own archive comes from a Maven repository, so some Maven has to fetch it.
	command -v mvn >/dev/null || "$(dirname "$0")/../debian.sh" maven:/usr/bin/mvn
	echo "installing Maven $version (once)" >&2
	rm -rf "$home"
	mkdir -p "$home"
	cd "$home"
	export MAVEN_OPTS="${MAVEN_OPTS:-} -XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
	flags=(--batch-mode --quiet "-Dmaven.repo.local=$home/repository")
	mvn "${flags[@]}" "org.apache.maven.plugins:${plugins[1]}:get" -Dtransitive=false \
		"-Dartifact=org.apache.maven:apache-maven:$version:tar.gz:bin" >&2
	tar -xzf "repository/org/apache/maven/apache-maven/$version/apache-maven-$version-bin.tar.gz" --strip-components=1
	for plugin in "${plugins[@]}"; do
		bin/mvn "${flags[@]}" "org.apache.maven.plugins:$plugin:help" >&2
	done
	# Without these records of origin, Maven uses the files whatever mirrors a test configures.
	find repository -name _remote.repositories -delete
	echo "$pins" >.pins
fi
mkdir -p "$postern_tools"
ln -sf "$home/bin/mvn" "$postern_tools/"
