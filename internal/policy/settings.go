package policy

import (
	"fmt"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/route"
)

// compileSettings checks the block that belongs to the upstream's type.
func (u *Upstream) compileSettings(r *report) {
	spec := u.Spec
	block := func(field string, kind v1alpha1.UpstreamType, present bool) bool {
		if present && spec.Type != kind {
			r.invalid(field, fmt.Sprintf("is only for type %s", kind))
		}
		return present && spec.Type == kind
	}
	optionalOrigin := func(field, address string) {
		if address != "" {
			u.addOrigin(r, field, address)
		}
	}
	if block("spec.oci", v1alpha1.TypeOCI, spec.OCI != nil) {
		optionalOrigin("spec.oci.tokenURL", spec.OCI.TokenURL)
		u.ImmutableTags = compilePatterns(r, "spec.oci.immutableTags", spec.OCI.ImmutableTags, glob.Parse)
		u.checkDirectTokens(r)
	}
	if block("spec.pypi", v1alpha1.TypePyPI, spec.PyPI != nil) {
		optionalOrigin("spec.pypi.indexURL", spec.PyPI.IndexURL)
	}
	if block("spec.cargo", v1alpha1.TypeCargo, spec.Cargo != nil) {
		optionalOrigin("spec.cargo.indexURL", spec.Cargo.IndexURL)
		optionalOrigin("spec.cargo.downloadURL", spec.Cargo.DownloadURL)
	}
	if block("spec.pulp", v1alpha1.TypePulp, spec.Pulp != nil) {
		optionalOrigin("spec.pulp.contentURL", spec.Pulp.ContentURL)
	}
	if block("spec.http", v1alpha1.TypeHTTP, spec.HTTP != nil) {
		u.compileRoutes(r, spec.HTTP)
	} else if spec.Type == v1alpha1.TypeHTTP {
		r.invalid("spec.http", "is needed for type HTTP")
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
