package promises

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/alicebob/miniredis/v2/server"

	"github.com/postern-dev/postern/broker"
	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/brokertest"
)

const keepState = "Replicas of two releases share keys and a store during an upgrade. Go on reading and writing the old form."

// state is what a replica of a release left behind, and how the next replica must answer because of it.
type state struct {
	// Time is when the probes are sent. The tests' clock stands there, so nothing ever expires.
	Time time.Time `json:"time"`
	// Provider is the manifest of the issuer that signed the probes' CI tokens.
	Provider string            `json:"provider"`
	Store    map[string]string `json:"store"`
	Probes   []probe           `json:"probes"`
}

type probe struct {
	Name   string            `json:"name"`
	Method string            `json:"method,omitempty"`
	Path   string            `json:"path"`
	Token  string            `json:"token,omitempty"`
	Header map[string]string `json:"header,omitempty"`
	Body   string            `json:"body,omitempty"`

	Status int `json:"status"`
	// Code is a denial that only the store's keys can cause.
	Code string `json:"code,omitempty"`
	// Reply is the release's own. If it is JSON, a later one may add fields.
	Reply string `json:"reply,omitempty"`
	// WaitsFor is the key of a lock that the release holds.
	WaitsFor string `json:"waitsFor,omitempty"`
}

// replica is a broker with a clock that the test sets, and a store that speaks Redis's protocol.
type replica struct {
	*brokertest.Broker
	redis *miniredis.Miniredis
	now   atomic.Pointer[time.Time]
}

func startReplica(t *testing.T, rules, keys string, now time.Time) *replica {
	t.Helper()
	p := &replica{redis: miniredis.RunT(t)}
	p.setTime(now)
	shared, err := store.OpenRedis("redis://"+p.redis.Addr(), nil, func(err error) { t.Errorf("the store: %v", err) })
	testkit.Must(t, err)
	p.Broker = brokertest.Start(t, rules, func(_ *brokertest.Broker, options *broker.Options) {
		options.Gate.Store, options.Gate.ExternalURL = shared, &url.URL{Scheme: "https", Host: "postern.example.com"}
		options.Gate.Now = func() time.Time { return *p.now.Load() }
	})
	ring, err := session.ParseKeys([]byte(keys))
	if err != nil {
		t.Fatalf("the session key file no longer opens: %v\n%s", err, keepState)
	}
	p.SetKeys(ring)
	return p
}

func (p *replica) setTime(now time.Time) {
	p.now.Store(&now)
	p.redis.SetTime(now)
}

func (p *replica) send(t *testing.T, q probe) testkit.Reply {
	t.Helper()
	return p.Do(t, testkit.Request{Method: q.Method, URL: q.Path, Token: q.Token, Header: q.Header, Body: q.Body})
}

// differences sends a probe, and lists how the answer differs from the release's.
func (p *replica) differences(t *testing.T, q probe) (how []string) {
	t.Helper()
	// The holder lets go once the broker has tried the lock, lost, and come back.
	var tries atomic.Int32
	p.redis.Server().SetPreHook(func(_ *server.Peer, command string, args ...string) bool {
		if command == "SET" && args[0] == q.WaitsFor && tries.Add(1) == 2 {
			p.redis.Del(q.WaitsFor)
		}
		return false
	})
	reply := p.send(t, q)
	switch {
	case reply.Status != q.Status || string(reply.Code) != q.Code:
		return []string{fmt.Sprintf("got %d %q, want %d %q: %.200s", reply.Status, reply.Code, q.Status, q.Code, reply.Body)}
	case q.WaitsFor != "" && tries.Load() < 2:
		return []string{"it did not wait for " + q.WaitsFor}
	case strings.HasPrefix(q.Reply, "{"):
		return lost(contents("the reply lacks ", decode[any](t, q.Reply)), contents("the reply lacks ", decode[any](t, reply.Body)))
	case q.Reply != "" && q.Reply != reply.Body:
		return []string{fmt.Sprintf("got %q, want %q", reply.Body, q.Reply)}
	}
	return nil
}

func storedState(t *testing.T, r release) (s state, keys string) {
	t.Helper()
	keys = r.recorded(t, "session-keys.json", func() string { return makeKeyFile(t) })
	return decode[state](t, r.recorded(t, "state.yaml", func() string { return encode(t, makeState(t, r, keys)) })), keys
}

func TestSessionsLinksAndStoreKeys(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		s, keys := storedState(t, r)
		rules := s.Provider + brokerRules(t, r, emptyRegistry)
		upgraded, forgetful := startReplica(t, rules, keys, s.Time), startReplica(t, rules, keys, s.Time)
		for key, value := range s.Store {
			testkit.Must(t, upgraded.redis.Set(key, value))
		}
		for _, q := range s.Probes {
			t.Run(q.Name, func(t *testing.T) {
				r.report(t, "the answer has changed", upgraded.differences(t, q), keepState)
				if q.Code == "" {
					return
				}
				if reply := forgetful.send(t, q); reply.Code != "" {
					t.Errorf("even with an empty store it is denied, so the denial shows nothing: %s", reply.Body)
				}
			})
		}
	})
}

var listeningAt = regexp.MustCompile(`"msg":"listening".*"address":"([^"]+)"`)

func TestServeOpensTheSessionKeyFile(t *testing.T) {
	onlyVariables(t)
	eachRelease(t, func(t *testing.T, r release) {
		s, keys := storedState(t, r)
		file := writeTemporary(t, "keys.json", keys)
		address := serve(t, "--session-key-file", file, "-f", brokertest.WriteFile(t, s.Provider+brokerRules(t, r, emptyRegistry)))
		served := testkit.Request{URL: address + keysPath}.Do(t).Want(t, http.StatusOK, "").Body
		var published []string
		for _, q := range s.Probes {
			if q.Path == keysPath {
				published = contents("", decode[any](t, q.Reply))
			}
		}
		if len(published) == 0 || read(t, file) != keys {
			t.Error("the release published no keys, or serve has rewritten their file")
		}
		r.report(t, "keys have gone", lost(published, contents("", decode[any](t, served))), keepState)
	})
}

// serve runs postern serve until the test ends, and returns its URL.
func serve(t *testing.T, args ...string) (address string) {
	t.Helper()
	var log testkit.Buffer
	running, ended := context.WithCancel(context.Background())
	go func() {
		defer ended()
		runPostern(t.Context(), &log, append([]string{"serve", "--listen=127.0.0.1:0", "--admin-listen="}, args...)...)
	}()
	t.Cleanup(func() { <-running.Done() })
	testkit.Eventually(t, func() error {
		if running.Err() != nil {
			t.Fatalf("postern serve ended: %s", log.String())
		}
		match := listeningAt.FindStringSubmatch(log.String())
		if match == nil {
			return fmt.Errorf("postern serve is not listening: %s", log.String())
		}
		address = "http://" + match[1]
		return nil
	})
	return address
}
