.PHONY: demo

demo: ## Upload an SBOM and push an image through Postern, on loopback, and see another team refused
	@hack/compile.sh ./cmd/postern ./hack/demo
	@go build -o bin/ ./cmd/postern ./hack/demo
	@bin/demo -postern bin/postern
