package client

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/wire"
)

// sessionSyntax is what a broker's session must look like. A session is written into workflow commands,
// variables and configuration files, where a line break or a quote from a hostile broker could inject more.
var sessionSyntax = regexp.MustCompile(`^[\w.-]{16,}$`)

// Terms narrow a session. The zero value asks for all that the job may do.
type Terms struct {
	Upstreams []string
	// Scope lists entries of the form UPSTREAM:NAME:ACTION,ACTION.
	Scope []string
	TTL   time.Duration
}

// Audience returns the audience that a job's token should have.
func (c *Client) Audience(ctx context.Context) (string, error) {
	var reply wire.Audience
	if err := c.do(ctx, call{method: http.MethodGet, path: wire.AudiencePath}, &reply); err != nil {
		return "", err
	}
	if reply.Audience == "" || reply.Audience != Printable(reply.Audience) {
		return "", c.notPostern()
	}
	return reply.Audience, nil
}

// WhoAmI says what a token or session is and may do. It spends nothing.
func (c *Client) WhoAmI(ctx context.Context, credential string) (*wire.WhoAmI, error) {
	var reply wire.WhoAmI
	if err := c.do(ctx, call{method: http.MethodGet, path: wire.WhoAmIPath, credential: credential}, &reply); err != nil {
		return nil, err
	}
	if reply.Provider == "" {
		return nil, c.notPostern()
	}
	return &reply, nil
}

// Exchange trades a CI token, or a wider session, for a session.
// https://www.rfc-editor.org/rfc/rfc8693#section-2.1
func (c *Client) Exchange(ctx context.Context, credential string, terms Terms) (*wire.Token, error) {
	form := url.Values{
		"grant_type":         {wire.TokenExchangeGrant},
		"subject_token_type": {wire.JWTType},
		"subject_token":      {credential},
		"audience":           terms.Upstreams,
	}
	if len(terms.Scope) > 0 {
		form.Set("scope", strings.Join(terms.Scope, " "))
	}
	if terms.TTL != 0 {
		form.Set("expires_in", strconv.Itoa(int(terms.TTL/time.Second)))
	}
	var reply wire.Token
	if err := c.do(ctx, post(wire.TokenPath, form), &reply); err != nil {
		return nil, err
	}
	if !sessionSyntax.MatchString(reply.AccessToken) {
		return nil, c.notPostern()
	}
	return &reply, nil
}

// Revoke ends a session. It tries once, since the session soon ends by itself.
// https://www.rfc-editor.org/rfc/rfc7009#section-2.1
func (c *Client) Revoke(ctx context.Context, session string) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	return c.attempt(ctx, post(wire.RevokePath, url.Values{"token": {session}}), nil)
}

func (c *Client) notPostern() error {
	return fmt.Errorf("%s %w", c.URL, errNotPostern)
}

func post(path string, form url.Values) call {
	encoded := form.Encode()
	return call{
		method: http.MethodPost, path: path, contentType: "application/x-www-form-urlencoded",
		body: func() io.Reader { return strings.NewReader(encoded) }, size: int64(len(encoded)),
	}
}
