package identity

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
)

// Token is a CI token whose signature was verified.
type Token struct {
	Provider *policy.Provider
	Claims   *claims.Set
	Expires  time.Time

	issuedAt, notBefore time.Time
	audience            claims.Value
	// source and keys are nil for static keys.
	source *keySource
	keys   *keySet
}

// ProviderOf returns the working provider of a token's issuer. Nothing that a token names is ever fetched.
func ProviderOf(index *policy.Index, untrusted *claims.Set) (*policy.Provider, error) {
	issuer := untrusted.Get("iss")
	if issuer.Kind != claims.String {
		return nil, denial.New(denial.MalformedToken, "the token has no iss claim that is a string")
	}
	switch provider := index.ProviderOf(issuer.Text); {
	case provider == nil:
		return nil, denial.New(denial.UnknownIssuer, "no OIDCProvider has the issuer %s", denial.Quote(issuer.Text))
	case provider.Broken:
		return nil, policy.BrokenProvider(provider)
	default:
		return provider, nil
	}
}

func newToken(provider *policy.Provider, set *claims.Set) (*Token, error) {
	t := &Token{Provider: provider, Claims: set, audience: set.Get("aud")}
	var err error
	if t.Expires, err = timeClaim(set, "exp"); err != nil {
		return nil, err
	}
	if t.issuedAt, err = timeClaim(set, "iat"); err != nil {
		return nil, err
	}
	if set.Get("nbf").Kind != claims.Absent {
		t.notBefore, err = timeClaim(set, "nbf")
	}
	return t, err
}

// timeClaim reads a NumericDate, which may have a fraction:
// https://www.rfc-editor.org/rfc/rfc7519#section-2
func timeClaim(set *claims.Set, name string) (time.Time, error) {
	const year10000 = 253402300800
	if value := set.Get(name); value.Kind == claims.Integer || value.Kind == claims.Float {
		if seconds, err := strconv.ParseFloat(value.Text, 64); err == nil && seconds >= 0 && seconds < year10000 {
			return time.Unix(int64(seconds), 0).UTC(), nil
		}
	}
	return time.Time{}, denial.New(denial.InvalidToken, "the token's %s claim is missing, or no time in seconds", name)
}

// Check says whether the token is good at this time, for one of its provider's audiences or of those given.
// https://www.rfc-editor.org/rfc/rfc7519#section-4.1
func (t *Token) Check(now time.Time, otherAudiences []string) error {
	provider := t.Provider
	early, late := now.Add(-provider.ClockSkew), now.Add(provider.ClockSkew)
	switch {
	case !early.Before(t.Expires):
		return denial.New(denial.ExpiredToken, "the token expired at %s; get a fresh one, or exchange it for a session when the job starts", t.Expires.Format(time.RFC3339))
	case late.Before(t.issuedAt) || late.Before(t.notBefore):
		return denial.New(denial.InvalidToken, "the token is not valid yet; check the clocks of the issuer and of Postern")
	case provider.MaxTokenAge > 0 && early.Sub(t.issuedAt) > provider.MaxTokenAge:
		return denial.New(denial.ExpiredToken, "the token was issued at %s, longer ago than its provider's maxTokenAge of %s", t.issuedAt.Format(time.RFC3339), provider.MaxTokenAge)
	}
	if t.audience.Any(func(audience string) bool {
		return slices.Contains(provider.Spec.Audiences, audience) || slices.Contains(otherAudiences, audience)
	}) {
		return nil
	}
	seen := "missing"
	if t.audience.Kind != claims.Absent {
		seen = denial.Quote(t.audience.Text + strings.Join(t.audience.Items, ", "))
	}
	return denial.New(denial.WrongAudience, "the token's audience is %s; ask for one with the audience %s", seen,
		denial.Quote(slices.Concat(otherAudiences, provider.Spec.Audiences)[0]))
}

// KeysCurrent reports whether the keys that verified the token are still the issuer's newest, and fresh.
func (t *Token) KeysCurrent(now time.Time) bool {
	return t.source == nil || (t.source.keys.Load() == t.keys && t.keys.fresh(now))
}
