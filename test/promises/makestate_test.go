package promises

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
	"github.com/postern-dev/postern/internal/testkit/issuer"
)

// This file runs only under -record. It has the release make one of everything that outlives a replica.

const (
	keysPath = "/.well-known/jwks.json"
	ciIssuer = "https://ci.example.com"
)

var recordingTime = time.Date(2026, time.January, 15, 12, 0, 0, 0, time.UTC)

// makeKeyFile returns keys in the middle of a rotation: the second signs from two minutes after recordingTime.
func makeKeyFile(t *testing.T) string {
	first, err := session.Generate(recordingTime.AddDate(0, 0, -30))
	testkit.Must(t, err)
	both, err := session.Rotate(first, recordingTime, time.Hour)
	testkit.Must(t, err)
	return string(both)
}

type stateMaker struct {
	*replica
	state
	t  *testing.T
	ci *issuer.Issuer

	mu sync.Mutex
	// locks gathers the keys that are held while an upstream is asked.
	locks map[string]string
}

func makeState(t *testing.T, r release, keys string) state {
	m := &stateMaker{t: t, ci: brokertest.NewIssuer(t), locks: map[string]string{}}
	m.Provider = brokertest.Object("OIDCProvider", "ci", fmt.Sprintf(
		"issuer: %q, audiences: [%s], profile: GitHub, clockSkew: 10s, requiredClaims: {repository_owner_id: 4711}, jwks: %q",
		ciIssuer, issuer.Audience, m.ci.JWKS()))
	m.Store = map[string]string{}
	m.replica = startReplica(t, m.Provider+brokerRules(t, r, m.upstream), keys, recordingTime)

	m.works("a session signed by the retired key", m.whoami(m.Session(t, m.token(widgetJob))))
	m.Time = recordingTime.Add(3 * time.Minute)
	m.setTime(m.Time)
	m.signedAndSealed()
	m.spentRevokedAndLimited()
	m.locked()
	for _, key := range m.redis.Keys() {
		m.Store[key], _ = m.redis.Get(key)
	}
	return m.state
}

func (m *stateMaker) upstream(w http.ResponseWriter, request *http.Request) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, key := range m.redis.Keys() {
		if strings.Contains(key, "lock:") {
			m.locks[key], _ = m.redis.Get(key)
		}
	}
	emptyRegistry(w, request)
}

func (m *stateMaker) token(repository string) string {
	return m.ci.Token(issuer.GitHub(repository).With("iss", ciIssuer).
		With("iat", recordingTime.Unix()).With("nbf", nil).With("exp", recordingTime.Add(10*time.Minute).Unix()))
}

func (*stateMaker) whoami(token string) probe { return probe{Path: "/v1/whoami", Token: token} }

func (*stateMaker) upload(token string) probe {
	return probe{Method: http.MethodPut, Path: widgetJar, Token: token, Body: "a jar"}
}

// works records a request that the release allows, with its reply.
func (m *stateMaker) works(name string, q probe) {
	reply := m.send(m.t, q)
	if reply.Status >= http.StatusMultipleChoices {
		m.t.Fatalf("%s: got %d %s", name, reply.Status, reply.Body)
	}
	q.Name, q.Status, q.Reply = name, reply.Status, reply.Body
	m.Probes = append(m.Probes, q)
}

func (m *stateMaker) denied(name, code string, q probe) {
	reply := m.send(m.t, q)
	if string(reply.Code) != code {
		m.t.Fatalf("%s: got %d %s", name, reply.Status, reply.Body)
	}
	q.Name, q.Status, q.Code = name, reply.Status, code
	m.Probes = append(m.Probes, q)
}

func (m *stateMaker) signedAndSealed() {
	t := m.t
	m.works("the public keys", probe{Path: keysPath})
	m.works("the certificate that registries trust", probe{Path: "/token/certificate"})

	whole := m.Session(t, m.token(widgetJob))
	m.works("a session", m.whoami(whole))
	m.works("a session uploads", m.upload(whole))
	m.works("a narrowed session", m.whoami(m.Session(t, whole, "scope", "maven:com.acme:widget:read")))

	for name, token := range map[string]string{"a job's signed link": whole, "a reader's signed link": m.token("acme/reader")} {
		link, err := url.Parse(m.Do(t, testkit.Request{URL: guardedJar, Token: token}).Want(t, http.StatusFound, "").Header.Get("Location"))
		testkit.Must(t, err)
		m.works(name, probe{Path: link.RequestURI()})
	}

	issued := m.Do(t, testkit.Request{URL: "/token?service=images&scope=repository:acme/widget:pull,push", Token: whole}).Want(t, http.StatusOK, "")
	m.works("a registry token", manifestUpload("latest", decode[struct{ Token string }](t, issued.Body).Token))
}

func manifestUpload(tag, token string) probe {
	const mediaType = "application/vnd.oci.image.index.v1+json"
	return probe{
		Method: http.MethodPut, Path: "/v2/acme/widget/manifests/" + tag, Token: token, Header: map[string]string{"Content-Type": mediaType},
		Body: `{"schemaVersion":2,"mediaType":"` + mediaType + `","manifests":[]}`,
	}
}

func (m *stateMaker) spentRevokedAndLimited() {
	t := m.t
	once := m.upload(m.token("acme/once"))
	m.send(t, once).Want(t, http.StatusCreated, "")
	m.denied("a spent token", "token-reused", once)

	slow := m.upload(m.token("acme/slow"))
	m.send(t, slow).Want(t, http.StatusCreated, "")
	m.denied("a rate limit that is used up", "rate-limited", slow)

	parent := m.Session(t, m.token(widgetJob))
	child := m.Session(t, parent)
	m.Do(t, postForm("/v1/revoke", url.Values{"token": {parent}})).Want(t, http.StatusOK, "")
	m.denied("a revoked session", "invalid-token", m.whoami(parent))
	m.denied("a session from a revoked one", "invalid-token", m.whoami(child))
}

// locked makes each write that takes a lock, and keeps the lock's key as if the write were still under way.
func (m *stateMaker) locked() {
	token, admin := m.token(widgetJob), m.token(adminJob)
	asJSON := map[string]string{"Content-Type": "application/json"}
	writes := map[string]probe{
		"an immutable tag": manifestUpload("v1", token),
		"an npm package":   {Method: http.MethodPut, Path: "/u/npm/-/package/@acme/widget/dist-tags/next", Token: admin, Header: asJSON, Body: `"1.0.0"`},
		"Maven metadata": {
			Method: http.MethodPut, Path: "/u/maven/com/acme/widget/maven-metadata.xml", Token: admin,
			Body: "<metadata><groupId>com.acme</groupId><artifactId>widget</artifactId><versioning><versions><version>1.0</version></versions></versioning></metadata>",
		},
		"a first claim": {
			Method: http.MethodPut, Path: "/u/sbom/api/v1/bom", Token: token, Header: asJSON,
			Body: `{"projectName":"Widget","projectVersion":"1.0","autoCreate":true,"bom":"e30="}`,
		},
	}
	for _, name := range slices.Sorted(maps.Keys(writes)) {
		m.works("the lock on "+name, writes[name])
		m.mu.Lock()
		held := m.locks
		m.locks = map[string]string{}
		m.mu.Unlock()
		// A lock may outlast the reply by a moment, and so show up beside the next.
		maps.DeleteFunc(held, func(key, _ string) bool { return m.Store[key] != "" })
		if len(held) != 1 {
			m.t.Fatalf("%s takes the locks %q, want one", name, held)
		}
		for key, holder := range held {
			m.Store[key], m.Probes[len(m.Probes)-1].WaitsFor = holder, key
		}
	}
}
