package main

import (
	"crypto/rand"
	"io"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/google/go-containerregistry/pkg/registry"
)

// imageRegistry is go-containerregistry's in-memory registry behind a password, so that the demo
// needs no outside program. The suite test/oci runs the distribution registry.
type imageRegistry struct {
	*httptest.Server
	Username, Password string
}

func startRegistry() *imageRegistry {
	r := &imageRegistry{Username: "robot", Password: rand.Text()}
	images := registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if username, password, _ := request.BasicAuth(); username != r.Username || password != r.Password {
			w.Header().Set("WWW-Authenticate", `Basic realm="registry"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		images.ServeHTTP(w, request)
	}))
	return r
}
