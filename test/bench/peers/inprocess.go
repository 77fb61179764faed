package main

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"time"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/broker/identity"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/claims"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

const rulesPerTeam = 100

// ruleSet gives each team a domain and a hundred rules, every other one with globs in its anchor and its grant.
func (b *bench) ruleSet(publishers, providers int) policy.Objects {
	var objects policy.Objects
	for i := range providers {
		objects.Providers = append(objects.Providers, &v1alpha1.OIDCProvider{ObjectMeta: metav1.ObjectMeta{Name: fmt.Sprint("ci-", i)}, Spec: v1alpha1.OIDCProviderSpec{
			Issuer: issuerURL(i), Audiences: []string{issuer.Audience}, Profile: v1alpha1.ProfileGitHub, JWKS: b.issuer.JWKS(),
		}})
	}
	sbom := &v1alpha1.Upstream{ObjectMeta: metav1.ObjectMeta{Name: "sbom"}, Spec: v1alpha1.UpstreamSpec{Type: v1alpha1.TypeDependencyTrack, URL: "https://sbom.example"}}
	objects.Upstreams = append(objects.Upstreams, sbom)
	raw := func(text string) apiextensionsv1.JSON { return apiextensionsv1.JSON{Raw: []byte(text)} }
	for i := range publishers {
		team, star := fmt.Sprint("team-", i/rulesPerTeam), strings.Repeat("*", i%2)
		if i%rulesPerTeam == 0 {
			sbom.Spec.Domains = append(sbom.Spec.Domains, v1alpha1.Domain{Name: team, Namespaces: []string{team}, Names: []string{team + "-*"}})
		}
		objects.Publishers = append(objects.Publishers, &v1alpha1.TrustedPublisher{
			ObjectMeta: metav1.ObjectMeta{Namespace: team, Name: fmt.Sprint("rule-", i)},
			Spec: v1alpha1.TrustedPublisherSpec{
				Provider: fmt.Sprint("ci-", i/rulesPerTeam%providers),
				Claims: v1alpha1.Claims{
					"repository": raw(`"` + repositoryOf(i) + star + `"`), "repository_owner_id": raw(`4711`),
					"workflow_file": raw(`"release.yml"`), "ref": raw(`["refs/heads/main","refs/tags/v*"]`),
				},
				Grants: []v1alpha1.Grant{{Upstream: "sbom", Role: "publisher", Names: []string{projectOf(i) + star}}},
			},
		})
	}
	return objects
}

func issuerURL(i int) string    { return fmt.Sprintf("https://ci-%d.example", i) }
func repositoryOf(i int) string { return fmt.Sprintf("acme/repo-%d-app", i) }
func projectOf(i int) string    { return fmt.Sprintf("team-%d-project-%d", i/rulesPerTeam, i) }

func decide(index *policy.Index, provider *policy.Provider, set *claims.Set, project string) error {
	if d := index.Identify(provider, set).Decide(time.Now(), index.Upstreams["sbom"], policy.Target{Name: project, Action: "publish"}); !d.Allowed() {
		return d.Denial
	}
	return nil
}

// inTurns returns the CPU time that each piece of work takes, in microseconds.
func (b *bench) inTurns(repeats int, works ...func(i int) error) ([]series, error) {
	results := make([]series, len(works))
	for range b.rounds {
		for at, work := range works {
			runtime.GC()
			start := ownCPU()
			for i := range repeats {
				if err := work(i); err != nil {
					return nil, err
				}
			}
			results[at] = append(results[at], float64(ownCPU()-start)/1000/float64(repeats))
		}
	}
	return results, nil
}

func (b *bench) verifying() error {
	b.stopAll()
	index := policy.Compile(b.ruleSet(10, 1), policy.Options{})
	verifier := identity.NewVerifier(time.Now, slog.Default(), nil)
	token := b.issuer.Token(issuer.GitHub(repositoryOf(1)).With("iss", issuerURL(0)))
	key, last := index.Providers["ci-0"].Keys[0].Public.(*rsa.PublicKey), strings.LastIndex(token, ".")
	signature, err := base64.RawURLEncoding.DecodeString(token[last+1:])
	if err != nil {
		return err
	}
	digest, project := sha256.Sum256([]byte(token[:last])), projectOf(1)
	results, err := b.inTurns(10_000, func(int) error {
		unverified, err := identity.Parse(token)
		if err != nil {
			return err
		}
		verified, err := verifier.Verify(b.ctx, index, unverified)
		if err != nil {
			return err
		}
		if err := verified.Check(time.Now(), nil); err != nil {
			return err
		}
		return decide(index, verified.Provider, verified.Claims, project)
	}, func(int) error { return rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], signature) })
	if err != nil {
		return err
	}
	b.report.table("Verify and decide, token never seen", "Work", "CPU (µs)")
	b.report.row("Parse, verify, match and decide", results[0])
	b.report.row("A bare RSA-2048 verification", results[1])
	b.report.ratio("Verify and decide: CPU against a bare RSA-2048 verification", results[0], results[1], 2)
	return nil
}

// deciding asks for a thousand different jobs in turn, spread over all rules, so that the processor's caches do not hold them.
func (b *bench) deciding() error {
	b.stopAll()
	const jobs = 1000
	shapes := []struct {
		name                  string
		publishers, providers int
	}{{"10 publishers", 10, 1}, {"100,000 publishers", 100_000, 1}, {"100,000 publishers of 1,000 providers", 100_000, 1000}}
	var works []func(int) error
	for _, shape := range shapes {
		index := policy.Compile(b.ruleSet(shape.publishers, shape.providers), policy.Options{})
		sets, projects := make([]*claims.Set, jobs), make([]string, jobs)
		for job := range jobs {
			rule := job * 7919 % shape.publishers
			payload, err := json.Marshal(issuer.GitHub(repositoryOf(rule)).With("iss", issuerURL(rule/rulesPerTeam%shape.providers)))
			if err != nil {
				return err
			}
			if sets[job], err = claims.Parse(payload); err != nil {
				return err
			}
			projects[job] = projectOf(rule)
		}
		works = append(works, func(i int) error {
			return decide(index, index.ProviderOf(sets[i%jobs].Text("iss")), sets[i%jobs], projects[i%jobs])
		})
	}
	results, err := b.inTurns(200_000, works...)
	if err != nil {
		return err
	}
	b.report.table("Match and decide", "Rules", "CPU (µs)")
	for i, shape := range shapes {
		b.report.row(shape.name, results[i])
	}
	b.report.ratio("Decide: time with 100,000 publishers against 10", results[1], results[0], 2)
	b.report.ratio("Decide: the same with 1,000 providers", results[2], results[0], 2)
	return nil
}

func (b *bench) compiling() error {
	b.stopAll()
	var times, sizes [2]series
	for range b.rounds {
		for i, publishers := range []int{10_000, 100_000} {
			objects := b.ruleSet(publishers, 1)
			heap := liveHeap()
			start := ownCPU()
			index := policy.Compile(objects, policy.Options{})
			times[i], sizes[i] = append(times[i], float64((ownCPU()-start).Microseconds())/1000), append(sizes[i], liveHeap()-heap)
			if tally := index.Tally()[v1alpha1.TrustedPublisherKind]; tally.Working != publishers {
				return fmt.Errorf("of %d publishers, %d work", publishers, tally.Working)
			}
		}
	}
	b.report.table("Compiling from nothing", "Publishers", "CPU (ms)", "Size of the index (MiB)")
	b.report.row("10,000", times[0], sizes[0])
	b.report.row("100,000", times[1], sizes[1])
	b.report.ratio("Compile: time for 100,000 publishers against 10,000", times[1], times[0], 12)
	b.report.ratio("Compile: memory for 100,000 publishers against 10,000", sizes[1], sizes[0], 12)
	return nil
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}
