// Package registry starts the real distribution registry on loopback, with authentication on.
package registry

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/bcrypt"
	"sigs.k8s.io/yaml"
)

const startTimeout = 2 * time.Minute

// Options says how a registry is set up. By default it takes one account, as Basic.
type Options struct {
	// Binary is the registry executable, as built by `hack/tools.sh registry`.
	Binary string
	// Dir is an existing folder for the registry's settings, log and content.
	Dir string
	// TokenServer gives the registry a token server of its own, on another origin, which takes the account.
	TokenServer bool
	// Trust makes the registry take the tokens of an outside token server, and no account.
	Trust *Trust
	// RedirectBlobs makes the registry redirect blob downloads to storage on another origin.
	RedirectBlobs bool
}

// Trust names a token server whose tokens the registry takes.
type Trust struct {
	Realm, Service, Issuer string
	// Certificates is PEM text.
	Certificates []byte
}

// Registry is a running registry.
type Registry struct {
	// URL is http://Host.
	URL, Host string
	// Username and Password are the one account, which may do everything.
	Username, Password string
	// TokenURL is set with Options.TokenServer.
	TokenURL string

	storageReads atomic.Int64
	logPath      string
	stops        []func()
}

// Start runs a registry until Close is called. The context bounds only the start.
func Start(ctx context.Context, options Options) (*Registry, error) {
	r := &Registry{Username: "robot", Password: rand.Text(), logPath: filepath.Join(options.Dir, "registry.log")}
	if err := r.start(ctx, options); err != nil {
		r.Close()
		return nil, fmt.Errorf("starting the registry: %w", err)
	}
	return r, nil
}

// Close stops the registry and its companions.
func (r *Registry) Close() {
	for _, stop := range slices.Backward(r.stops) {
		stop()
	}
	r.stops = nil
}

// Log returns what the registry has logged.
func (r *Registry) Log() string {
	text, err := os.ReadFile(r.logPath)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// StorageReads counts the blobs served after a redirect.
func (r *Registry) StorageReads() int64 { return r.storageReads.Load() }

type section = map[string]any

func (r *Registry) start(ctx context.Context, options Options) error {
	content := filepath.Join(options.Dir, "content")
	auth, err := r.authSection(options)
	if err != nil {
		return err
	}
	config := section{
		"version": "0.1",
		"log":     section{"level": "info", "accesslog": section{"disabled": true}},
		"http":    section{"addr": "127.0.0.1:0", "secret": rand.Text()},
		"auth":    auth,
		"storage": section{
			"filesystem":  section{"rootdirectory": content},
			"delete":      section{"enabled": true},
			"maintenance": section{"uploadpurging": section{"enabled": false}},
		},
	}
	if options.RedirectBlobs {
		storage := r.serve(r.objectStore(content))
		config["middleware"] = section{"storage": []section{{"name": "redirect", "options": section{"baseurl": storage}}}}
	}
	text, err := yaml.Marshal(config)
	if err != nil {
		return err
	}
	path := filepath.Join(options.Dir, "registry.yaml")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		return err
	}
	return r.run(ctx, options.Binary, path)
}

func (r *Registry) authSection(options Options) (section, error) {
	trust := options.Trust
	if options.TokenServer {
		tokens, err := newTokenServer(r.Username, r.Password)
		if err != nil {
			return nil, err
		}
		r.TokenURL = r.serve(tokens) + tokenPath
		trust = &Trust{Realm: r.TokenURL, Service: tokenService, Issuer: tokenIssuer, Certificates: tokens.certificatePEM()}
	}
	if trust != nil {
		path := filepath.Join(options.Dir, "trusted.pem")
		token := section{"realm": trust.Realm, "service": trust.Service, "issuer": trust.Issuer, "rootcertbundle": path}
		return section{"token": token}, os.WriteFile(path, trust.Certificates, 0o600)
	}
	// The registry checks the hash on every request, so it is the cheapest there is.
	hash, err := bcrypt.GenerateFromPassword([]byte(r.Password), bcrypt.MinCost)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(options.Dir, "htpasswd")
	account := fmt.Appendf(nil, "%s:%s\n", r.Username, hash)
	return section{"htpasswd": section{"realm": "registry", "path": path}}, os.WriteFile(path, account, 0o600)
}

// objectStore serves the registry's files. Like S3 behind a signed URL, it refuses an Authorization header.
func (r *Registry) objectStore(dir string) http.Handler {
	files := http.FileServer(http.Dir(dir))
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.Header.Get("Authorization") != "" {
			http.Error(w, "storage takes no Authorization header", http.StatusBadRequest)
			return
		}
		r.storageReads.Add(1)
		files.ServeHTTP(w, request)
	})
}

func (r *Registry) serve(handler http.Handler) string {
	server := httptest.NewServer(handler)
	r.stops = append(r.stops, server.Close)
	return server.URL
}

var listening = regexp.MustCompile(`listening on (127\.0\.0\.1:\d+)"`)

func (r *Registry) run(ctx context.Context, binary, config string) error {
	log, err := os.Create(r.logPath)
	if err != nil {
		return err
	}
	defer log.Close()

	command := exec.CommandContext(context.WithoutCancel(ctx), binary, "serve", config)
	// No inherited REGISTRY_* variable may override the settings, and traces would go to a collector by default.
	command.Env = []string{"OTEL_TRACES_EXPORTER=none", "OTEL_SDK_DISABLED=true"}
	command.Stdout, command.Stderr = log, log
	if err := command.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = command.Wait()
		close(exited)
	}()
	r.stops = append(r.stops, func() {
		_ = command.Process.Kill()
		<-exited
	})

	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		if match := listening.FindStringSubmatch(r.Log()); match != nil {
			r.Host, r.URL = match[1], "http://"+match[1]
			return nil
		}
		select {
		case <-exited:
			return errors.New(strings.TrimSpace(r.Log()))
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
}
