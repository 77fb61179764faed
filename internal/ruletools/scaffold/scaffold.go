// Package scaffold writes the narrowest TrustedPublisher that fits what is known of a job. The job's
// profile says which claims to use.
//
// It is off the path of a request: postern new calls it, and postern import uses its YAML.
package scaffold

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/policy/glob"
	"github.com/postern-dev/postern/internal/policy/profile"
)

// Job is what is known of the job to trust. A detail that is set replaces the token's claim.
type Job struct {
	Profile *profile.Profile
	// Token holds a real token's claims, or is nil.
	Token *claims.Set

	Repository, RepositoryID, OwnerID, Workflow, Environment string
	// Branches and Tags are patterns.
	Branches, Tags []string
	// Claims holds further patterns, by claim.
	Claims map[string][]string
	// Triggers lists those to trust beside the profile's.
	Triggers []string
}

// draft is a rule's claims as they are being chosen.
type draft struct {
	Job
	// claim names the claim that holds each of the job's details.
	claim  profile.JobClaims
	wanted map[string][]string
	notes  []string
}

// Match returns a spec with the claims and triggers for the job, and notes on what it chose.
func Match(job Job) (v1alpha1.TrustedPublisherSpec, []string, error) {
	d := &draft{Job: job, claim: job.Profile.Job, wanted: map[string][]string{}}
	spec := v1alpha1.TrustedPublisherSpec{Claims: v1alpha1.Claims{}, AdditionalTriggers: job.Triggers}
	if err := cmp.Or(d.takeToken(), d.takeDetails()); err != nil {
		return spec, nil, err
	}
	for claim, patterns := range d.wanted {
		var raw []byte // Strings always marshal.
		if raw, _ = json.Marshal(patterns); len(patterns) == 1 {
			raw, _ = json.Marshal(patterns[0])
		}
		spec.Claims[claim] = apiextensionsv1.JSON{Raw: raw}
	}
	return spec, d.notes, nil
}

func (d *draft) takeToken() error {
	if d.Token == nil {
		return nil
	}
	issuer, token := d.Profile, d.Profile.Derive(d.Token)
	if trigger := token.Text(issuer.TriggerClaim); issuer.TriggerClaim != "" && !slices.Contains(slices.Concat(issuer.Triggers, d.Triggers), trigger) {
		return fmt.Errorf("the token's %s is %q, which is not trusted; take a token from a run on %s, or pass --trigger %[2]q",
			issuer.TriggerClaim, trigger, strings.Join(issuer.Triggers, ", "))
	}
	for _, claim := range issuer.StableClaims() {
		if text := token.Text(claim); text != "" {
			d.wanted[claim] = []string{glob.Escape(text)}
		}
	}
	if tag := versionTag.FindStringSubmatch(token.Text(d.claim.Ref)); d.claim.Ref != "" && tag != nil && len(d.Branches)+len(d.Tags) == 0 {
		d.wanted[d.claim.Ref] = []string{glob.Escape(tag[1]) + "*"}
		d.notes = append(d.notes, fmt.Sprintf("the token is for %q; the rule takes %s, so that the next release works too", tag[0], d.wanted[d.claim.Ref][0]))
	}
	return nil
}

var (
	// versionTag matches a tag that ends in a version. For refs/tags/v1.2.0 its group is refs/tags/v.
	versionTag = regexp.MustCompile(`^(refs/tags/.*?)[0-9]+(?:\.[0-9]+)*(?:[-+.][0-9A-Za-z.-]*)?$`)
	// cloneURL finds OWNER/NAME in https://HOST/OWNER/NAME.git or git@HOST:OWNER/NAME.git.
	cloneURL = regexp.MustCompile(`^(?:[a-z+]+://[^/]+/|[^/@]+@[^/:]+:)(.+?)(?:\.git)?/?$`)
)

func (d *draft) takeDetails() error {
	if match := cloneURL.FindStringSubmatch(d.Repository); match != nil && d.Profile.Anchor(d.claim.Repository) != nil {
		d.Repository = match[1]
	}
	if d.Workflow != "" {
		d.Workflow = path.Base(d.Workflow)
	}
	var refs []string
	for _, branch := range d.Branches {
		refs = append(refs, "refs/heads/"+strings.TrimPrefix(branch, "refs/heads/"))
	}
	for _, tag := range d.Tags {
		refs = append(refs, "refs/tags/"+strings.TrimPrefix(tag, "refs/tags/"))
	}
	for _, detail := range []struct {
		flag, claim string
		patterns    []string
	}{
		{"--repository", d.claim.Repository, []string{d.Repository}},
		{"--repository-id", d.claim.RepositoryID, []string{d.RepositoryID}},
		{"--owner-id", d.claim.OwnerID, []string{d.OwnerID}},
		{"--workflow", d.claim.Workflow, []string{d.Workflow}},
		{"--environment", d.claim.Environment, []string{d.Environment}},
		{"--branch or --tag", d.claim.Ref, refs},
	} {
		switch {
		case strings.Join(detail.patterns, "") == "":
		case detail.claim == "":
			return fmt.Errorf("%s tokens have no claim for %s; use --claim NAME=VALUE", d.Profile.Name, detail.flag)
		default:
			d.wanted[detail.claim] = detail.patterns
		}
	}
	for claim, patterns := range d.Claims {
		d.wanted[claim] = patterns
	}
	if len(d.wanted) == 0 {
		return errors.New("say which job to trust, with --repository, --claims or --claim")
	}
	if d.claim.Ref != "" && d.wanted[d.claim.Ref] == nil && d.wanted[d.claim.Environment] == nil && d.Token == nil {
		d.wanted[d.claim.Ref] = []string{"refs/heads/main"}
		d.notes = append(d.notes, "the rule takes only the branch main; choose with --branch, --tag or --environment")
	}
	if d.claim.Workflow != "" && d.wanted[d.claim.Workflow] == nil {
		d.notes = append(d.notes, "every workflow of the repository matches; name one with --workflow")
	}
	return nil
}

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// Name suggests an object's name for a rule that grants these names.
func Name(names []string) string {
	name := strings.Trim(notInName.ReplaceAllString(strings.ToLower(path.Base(strings.TrimRight(names[0], "/*"))), "-"), "-")
	return cmp.Or(strings.TrimRight(name[:min(len(name), 63)], "-"), "release")
}
