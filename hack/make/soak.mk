SOAK ?= 10m

.PHONY: soak

soak: build ## Run mixed traffic, rule churn and faults against two replicas for SOAK
	@POSTERN_NO_SKIPS=1 hack/install.sh $$(hack/suites.sh programs soak)
	POSTERN_SOAK=$(SOAK) POSTERN_NO_SKIPS=1 POSTERN_BINARY=$(CURDIR)/bin/postern go test -count=1 -v -timeout 0 ./test/soak
