.PHONY: bench

bench: build ## Measure Postern beside nginx, HAProxy, oauth2-proxy and Go's reverse proxy (BENCH_FLAGS=-h)
	@hack/install/nginx.sh
	@hack/debian.sh haproxy:haproxy wrk:wrk
	@hack/tools.sh oauth2-proxy >/dev/null
	@go run ./test/bench/peers $(BENCH_FLAGS)
