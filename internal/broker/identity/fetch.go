package identity

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/jwks"
)

const (
	fetchTimeout = 10 * time.Second
	maxFetchSize = 1 << 20
)

// fetcher gets one provider's keys.
type fetcher struct {
	issuer, jwksURL string
	client          *http.Client
}

func newFetcher(key sourceKey, roots *x509.CertPool) *fetcher {
	return &fetcher{key.issuer, key.jwksURL, &http.Client{Transport: strictTransport{&http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		DisableKeepAlives:      true,
		MaxResponseHeaderBytes: 64 << 10,
	}}}}
}

// strictTransport lets through only a bounded 200 over HTTPS. A client on it never sees a redirect.
type strictTransport struct{ next http.RoundTripper }

func (t strictTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "https" {
		return nil, errors.New("only https is fetched")
	}
	response, err := t.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		_ = response.Body.Close()
		return nil, fmt.Errorf("the status is %d, not 200 (redirects are not followed)", response.StatusCode)
	}
	response.Body = http.MaxBytesReader(nil, response.Body, maxFetchSize)
	return response, nil
}

func (f *fetcher) keys() ([]jwks.Key, error) {
	// Not a request's context: one caller leaving must not fail the fetch for the others.
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	keys, err := f.load(ctx)
	if err != nil {
		// An error may quote what the issuer sent.
		return nil, fmt.Errorf("%.500s", err.Error())
	}
	return keys, nil
}

func (f *fetcher) load(ctx context.Context) ([]jwks.Key, error) {
	address := f.jwksURL
	if address == "" {
		var err error
		if address, err = f.discover(ctx); err != nil {
			return nil, fmt.Errorf("discovery: %w", err)
		}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	response, err := f.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, fmt.Errorf("reading the key set: %w", err)
	}
	return jwks.Parse(body)
}

// discover returns the address of the keys, from the issuer's discovery document:
// https://openid.net/specs/openid-connect-discovery-1_0.html#ProviderMetadata
//
// It is stricter than the specification: the keys must lie on the issuer's own origin, so that the document
// cannot make Postern call another host.
func (f *fetcher) discover(ctx context.Context) (string, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, f.client), f.issuer)
	if err != nil {
		return "", err
	}
	var document struct {
		JWKSURI string `json:"jwks_uri"`
	}
	if err := provider.Claims(&document); err != nil {
		return "", err
	}
	issuer, err := url.Parse(f.issuer)
	if err != nil {
		return "", err
	}
	if keys, err := url.Parse(document.JWKSURI); err != nil || keys.User != nil || policy.Origin(keys) != policy.Origin(issuer) {
		return "", fmt.Errorf("jwks_uri is %s, which is not on the issuer's origin; if it is right, put it in the provider's jwksURL", denial.Quote(document.JWKSURI))
	}
	return document.JWKSURI, nil
}
