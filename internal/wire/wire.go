// Package wire holds the paths and replies of Postern's own routes.
//
// It is shared by both ends of a request: the broker writes these replies, and job/client reads them.
package wire

import "time"

// Postern's own routes.
const (
	TokenPath    = "/v1/token"
	RevokePath   = "/v1/revoke"
	WhoAmIPath   = "/v1/whoami"
	AudiencePath = "/v1/audience"
	KeysPath     = "/.well-known/jwks.json"
	LivePath     = "/livez"
)

// The names of OAuth token exchange: https://www.rfc-editor.org/rfc/rfc8693#section-2.1
// and https://www.rfc-editor.org/rfc/rfc8693#section-3
//
//nolint:gosec // Names of types, not credentials.
const (
	TokenExchangeGrant = "urn:ietf:params:oauth:grant-type:token-exchange"
	JWTType            = "urn:ietf:params:oauth:token-type:jwt"
	IDTokenType        = "urn:ietf:params:oauth:token-type:id_token"
	AccessTokenType    = "urn:ietf:params:oauth:token-type:access_token"
)

// Audience is the reply of AudiencePath.
type Audience struct {
	Audience string `json:"audience"`
}

// Token is the reply of TokenPath: https://www.rfc-editor.org/rfc/rfc8693#section-2.2.1
type Token struct {
	AccessToken     string `json:"access_token"`
	IssuedTokenType string `json:"issued_token_type"`
	TokenType       string `json:"token_type"`
	ExpiresIn       int64  `json:"expires_in"`
	Scope           string `json:"scope,omitempty"`
}

// OAuthError is how TokenPath and RevokePath refuse: https://www.rfc-editor.org/rfc/rfc6749#section-5.2
type OAuthError struct {
	Error       string `json:"error"`
	Description string `json:"error_description"`
}

// WhoAmI is the reply of WhoAmIPath.
type WhoAmI struct {
	// Credential is token or session.
	Credential string    `json:"credential"`
	Provider   string    `json:"provider"`
	Issuer     string    `json:"issuer"`
	Subject    string    `json:"subject"`
	ExpiresAt  time.Time `json:"expiresAt"`
	// Claims holds the profile's key claims.
	Claims map[string]string `json:"claims"`
	// Scopes lists a session's scopes. Each of them limits the permissions further.
	Scopes []string `json:"scopes,omitempty"`
	// Publishers lists NAMESPACE/NAME of each that matches.
	Publishers []string `json:"publishers"`
	// Guards lists the content guards that have the caller as a reader.
	Guards      []string     `json:"guards"`
	Permissions []Permission `json:"permissions"`
	// Upstreams lists those at which the caller may do anything.
	Upstreams []Upstream `json:"upstreams"`
}

// Permission is what one grant gives.
type Permission struct {
	Publisher string `json:"publisher"`
	Upstream  string `json:"upstream"`
	// Domain, if set, is the domain outside which Names give nothing.
	Domain   string   `json:"domain,omitempty"`
	Names    []string `json:"names"`
	Actions  []string `json:"actions"`
	Versions []string `json:"versions,omitempty"`
}

// Upstream says where a client reaches an upstream.
type Upstream struct {
	Name string `json:"name"`
	Type string `json:"type"`
	// URL stands for the upstream's own url, with no final slash.
	URL string `json:"url"`
	// RootURL serves it with no prefix, as OCI clients need. It is empty if nothing does.
	RootURL string `json:"rootURL,omitempty"`
}
