package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/route"
)

// compileSettings checks the block that belongs to the upstream's type, and that it has no other type's.
func (u *Upstream) compileSettings(r *report) {
	spec := u.Spec
	for _, e := range ecosystem.All() {
		if e.Settings == nil {
			continue
		}
		field := "spec." + e.Settings.Field
		switch present, own := e.Settings.Present(spec), e.Type == spec.Type; {
		case present && !own:
			r.invalid(field, fmt.Sprintf("is only for type %s", e.Type))
		case own && !present && e.Settings.Required:
			r.invalid(field, fmt.Sprintf("is needed for type %s", e.Type))
		case own && present && e.Settings.Addresses != nil:
			u.addOrigins(r, field, e.Settings.Addresses(spec))
		}
	}
	// These two blocks hold rules as well as addresses.
	switch {
	case spec.Type == v1alpha1.TypeOCI && spec.OCI != nil:
		u.ImmutableTags = compilePatterns(r, "spec.oci.immutableTags", spec.OCI.ImmutableTags, glob.Parse)
		u.checkDirectTokens(r)
	case spec.Type == v1alpha1.TypeHTTP && spec.HTTP != nil:
		u.compileRoutes(r, spec.HTTP)
	}
}

func (u *Upstream) addOrigins(r *report, block string, addresses map[string]string) {
	for _, field := range slices.Sorted(maps.Keys(addresses)) {
		if addresses[field] != "" {
			u.addOrigin(r, block+"."+field, addresses[field])
		}
	}
}

func (u *Upstream) checkDirectTokens(r *report) {
	refuse := func(field string, set bool) {
		if set && u.DirectTokens() {
			r.add(Error, ReasonNeedsProxy, field, "cannot be enforced with oci.directTokens, as no upload passes through Postern", "remove one of the two")
		}
	}
	refuse("spec.oci.immutableTags", len(u.Spec.OCI.ImmutableTags) > 0)
	refuse("spec.maxUploadSize", u.Spec.MaxUploadSize != nil)
	refuse("spec.passthrough", u.Spec.Passthrough)
}

func (u *Upstream) compileRoutes(r *report, settings *v1alpha1.HTTPSettings) {
	// The route package words its errors as "field: fault".
	invalid := func(field string, err error) {
		inner, message, _ := strings.Cut(err.Error(), ": ")
		r.invalid(field+"."+inner, message)
	}
	var actions []string
	for i, entry := range settings.Routes {
		compiled, err := route.Compile(entry)
		if err != nil {
			invalid(item("spec.http.routes", i), err)
		}
		u.Routes, actions = append(u.Routes, compiled), append(actions, entry.Action)
	}
	if settings.Auth != nil {
		if err := route.CheckAuth(*settings.Auth); err != nil {
			invalid("spec.http.auth", err)
		}
	}
	u.Ecosystem = u.Ecosystem.WithActions(actions)
}

// compilePatterns returns the patterns that could be read.
func compilePatterns(r *report, field string, texts []string, parse func(string) (glob.Pattern, error)) []glob.Pattern {
	var patterns []glob.Pattern
	for i, text := range texts {
		pattern, err := parse(text)
		if err != nil {
			r.badPattern(item(field, i), text, err)
			continue
		}
		patterns = append(patterns, pattern)
	}
	return patterns
}

func (r *report) badPattern(field, text string, err error) {
	r.add(Error, ReasonInvalidPattern, field, fmt.Sprintf("%.200q is not valid: %v", text, err), "")
}
