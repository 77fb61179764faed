package oci

import (
	"net/http"
	"slices"
	"strings"
)

// operations is the proxy's route table: for each endpoint, its methods, the access that they need, and
// their handler. It is no mux.Table because a repository's name, slashes and all, lies in the middle of
// the path. See parseRoute.
var operations = map[endpoint][]operation{
	pingEndpoint:      {{[]string{http.MethodGet, http.MethodHead}, (*call).ping}},
	catalogEndpoint:   {on("GET", (*call).mayList, (*call).catalog)},
	tagsEndpoint:      {on("GET", (*call).mayPull, (*call).pull)},
	referrersEndpoint: {on("GET", (*call).mayPull, (*call).pull)},
	manifestEndpoint: {
		on("GET HEAD", (*call).mayPull, (*call).pull),
		on("PUT", (*call).mayPutManifest, (*call).putManifest),
		on("DELETE", (*call).mayDelete, (*call).delete),
	},
	blobEndpoint: {
		on("GET HEAD", (*call).mayPull, (*call).pull),
		on("DELETE", (*call).mayDelete, (*call).delete),
	},
	newUploadEndpoint: {on("POST", (*call).mayStartUpload, (*call).startUpload)},
	uploadEndpoint:    {on("GET PATCH PUT DELETE", (*call).mayPush, (*call).continueUpload)},
}

type operation struct {
	methods []string
	serve   func(*call) error
}

// on makes an operation whose handler gets what its access returns, as mux.On does.
func on[T any](methods string, access func(*call) (T, error), serve func(*call, T) error) operation {
	return operation{strings.Fields(methods), func(c *call) error {
		checked, err := access(c)
		if err != nil {
			return err
		}
		return serve(c, checked)
	}}
}

// operationFor returns nil if the endpoint does not take the method.
func operationFor(at endpoint, method string) *operation {
	for i := range operations[at] {
		if op := &operations[at][i]; slices.Contains(op.methods, method) {
			return op
		}
	}
	return nil
}

func methodsOf(at endpoint) []string {
	var methods []string
	for _, op := range operations[at] {
		methods = append(methods, op.methods...)
	}
	return methods
}
