SHELL := bash
.SHELLFLAGS := -euo pipefail -c
.DEFAULT_GOAL := help

# Every go command below gets the flags of hack/env.sh, and so shares one cache.
export GOFLAGS := $(shell source hack/env.sh && echo "$$GOFLAGS")
export CGO_ENABLED := $(shell source hack/env.sh && echo "$$CGO_ENABLED")

FUZZTIME ?= 30s

.PHONY: help build tools test test-quick lint verify generate fuzz

help: ## List the targets
	@awk -F':.*## ' '/^[a-z-]+:.*## / { printf "  %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST) | sort

build: ## Build bin/postern
	@hack/compile.sh ./cmd/postern
	@go build -o bin/postern ./cmd/postern

tools: ## Install the linters, and every outside client and server that the tests drive
	@hack/install.sh golangci-lint actionlint shellcheck controller-gen $$(hack/suites.sh programs)

test: ## Run every test, or those of SUITE, with the race detector
	@hack/test.sh $(SUITE)

test-quick: ## Run the tests that need only Go
	@hack/test.sh --quick $(SUITE)

lint: ## Run the compiler, vet and the linters on all code
	@hack/lint.sh

verify: lint ## Lint, and check that generated files are current
	@hack/drift.sh

generate:: ## Write the generated files

fuzz: ## Run each fuzz target for FUZZTIME
	@hack/fuzz.sh $(FUZZTIME)

include $(sort $(wildcard hack/make/*.mk))
