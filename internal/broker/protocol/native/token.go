package native

import (
	"errors"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/wire"
)

// oauthError is the cause of a denial that OAuth has a more exact word for than invalid_request.
type oauthError string

func (e oauthError) Error() string { return string(e) }

func refuseAsOAuth(_ *gate.Call, d *denial.Denial) gate.Refusal {
	status, word := d.Status(), "invalid_request"
	exact, named := errors.AsType[oauthError](d.Cause)
	switch {
	case named:
		word = string(exact)
	case d.Code == denial.NotGranted:
		word = "invalid_scope"
	case status >= http.StatusInternalServerError || d.Code == denial.RateLimited:
		word = "temporarily_unavailable"
	}
	// A bad or refused subject token is a 400. OAuth keeps 401 for the client's own authentication, of which
	// there is none here.
	// https://www.rfc-editor.org/rfc/rfc8693#section-2.2.2
	// https://www.rfc-editor.org/rfc/rfc6749#section-5.2
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		status = http.StatusBadRequest
	}
	return gate.JSONRefusal(status, wire.OAuthError{Error: word, Description: d.Error()})
}

func readForm(c *gate.Call) (url.Values, error) {
	if mediaType, _, _ := mime.ParseMediaType(c.Request.Header.Get("Content-Type")); mediaType != "application/x-www-form-urlencoded" {
		return nil, denial.New(denial.BadRequest, "the body must be a form, of type application/x-www-form-urlencoded")
	}
	body, err := c.ReadSmallBody()
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, denial.New(denial.BadRequest, "the form is not URL-encoded")
	}
	for _, field := range []string{"grant_type", "subject_token", "subject_token_type", "requested_token_type", "scope", "expires_in", "token"} {
		if len(form[field]) > 1 {
			return nil, denial.New(denial.BadRequest, "%s is given twice", field)
		}
	}
	return form, nil
}

// exchange trades a CI token, or a session, for a session.
// https://www.rfc-editor.org/rfc/rfc8693#section-2.1
func exchange(c *gate.Call) error {
	form, err := readForm(c)
	if err != nil {
		return err
	}
	if err := checkExchange(form); err != nil {
		return err
	}
	c.UseToken(form.Get("subject_token"))
	// Authenticate before the scope is read: its errors would tell a stranger which upstreams exist.
	principal, err := c.Authenticate()
	if err != nil {
		return err
	}
	if refusal := principal.Recognise(c.Now()); refusal != nil {
		return refusal
	}
	terms, err := readTerms(c, form)
	if err != nil {
		return err
	}
	ticket, err := c.Exchange(terms)
	if err != nil {
		return err
	}
	token, err := ticket.Sign(nil)
	if err != nil {
		return err
	}
	return c.JSON(http.StatusOK, wire.Token{
		AccessToken: token, IssuedTokenType: wire.AccessTokenType, TokenType: "Bearer",
		ExpiresIn: int64(ticket.TTL() / time.Second), Scope: terms.Scope.String(),
	})
}

func checkExchange(form url.Values) error {
	types := []string{wire.JWTType, wire.IDTokenType, wire.AccessTokenType}
	switch {
	case form.Get("grant_type") != wire.TokenExchangeGrant:
		return denial.New(denial.BadRequest, "grant_type must be %s", wire.TokenExchangeGrant).Because(oauthError("unsupported_grant_type"))
	case form.Get("subject_token") == "":
		return denial.New(denial.MissingCredential, "subject_token must hold the job's OIDC token")
	case !slices.Contains(types, form.Get("subject_token_type")):
		return denial.New(denial.BadRequest, "subject_token_type must be one of %s", strings.Join(types, ", "))
	case !slices.Contains([]string{"", wire.AccessTokenType, wire.JWTType}, form.Get("requested_token_type")):
		return denial.New(denial.BadRequest, "requested_token_type must be %s", wire.AccessTokenType)
	case form.Has("actor_token"):
		return denial.New(denial.BadRequest, "actor_token is not supported")
	}
	return nil
}

func readTerms(c *gate.Call, form url.Values) (terms gate.Terms, err error) {
	if text := form.Get("expires_in"); text != "" {
		seconds, err := strconv.ParseInt(text, 10, 32)
		if err != nil || seconds < 1 {
			return terms, denial.New(denial.BadRequest, "expires_in must be a positive number of seconds")
		}
		terms.TTL = time.Duration(seconds) * time.Second
	}
	if text := form.Get("scope"); strings.TrimSpace(text) != "" {
		if terms.Scope, err = c.Index.ParseScope(text); err != nil {
			return terms, denial.New(denial.BadRequest, "scope: %v", err).Because(oauthError("invalid_scope"))
		}
	}
	var targets policy.Scope
	for _, target := range slices.Concat(form["resource"], form["audience"]) {
		u := upstreamNamedBy(c, target)
		switch {
		case u != nil && !slices.ContainsFunc(targets, func(e policy.ScopeEntry) bool { return e.Upstream == u.Name }):
			targets = append(targets, policy.ScopeEntry{Upstream: u.Name})
		case u == nil && target != c.Audience():
			return terms, denial.New(denial.BadRequest, "%s is not the name or address of an upstream", denial.Quote(target)).Because(oauthError("invalid_target"))
		}
	}
	if terms.Scope == nil {
		terms.Scope = targets
		return terms, nil
	}
	for _, entry := range terms.Scope {
		if targets != nil && !slices.ContainsFunc(targets, func(e policy.ScopeEntry) bool { return e.Upstream == entry.Upstream }) {
			return terms, denial.New(denial.BadRequest, "the scope names the upstream %s, but resource and audience do not", denial.Quote(entry.Upstream)).Because(oauthError("invalid_scope"))
		}
	}
	return terms, nil
}

// upstreamNamedBy takes an upstream's name, its address under /u/, or one of its hosts as a URL.
func upstreamNamedBy(c *gate.Call, target string) *policy.Upstream {
	address, err := url.Parse(target)
	if err != nil || address.Host == "" {
		return c.Index.Upstreams[target]
	}
	if name, ok := strings.CutPrefix(address.Path, "/u/"); ok {
		return c.Index.Upstreams[strings.TrimSuffix(name, "/")]
	}
	return c.Index.UpstreamAt(address.Host)
}

// revoke ends a session. A token that no longer counts is no error.
// https://www.rfc-editor.org/rfc/rfc7009#section-2.2
func revoke(c *gate.Call) error {
	form, err := readForm(c)
	if err != nil {
		return err
	}
	if form.Get("token") == "" {
		return denial.New(denial.MissingCredential, "token must hold the session")
	}
	c.UseToken(form.Get("token"))
	if err := c.Revoke(); err != nil && !denial.Is(err, denial.ExpiredToken) && !denial.Is(err, denial.InvalidToken) {
		return err
	}
	return c.JSON(http.StatusOK, struct{}{})
}
