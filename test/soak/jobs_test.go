package soak_test

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/postern-dev/postern/internal/testkit"
	"github.com/postern-dev/postern/internal/testkit/issuer"
	"github.com/postern-dev/postern/internal/wire"
	"github.com/postern-dev/postern/test/servers/flaky"
)

// mix is the jobs, in the order in which they start, over and over.
var mix = []struct {
	name string
	run  func(*job)
}{
	{"healthy", (*job).healthy},
	{"intruder", (*job).intruder},
	{"current rule", (*job).currentRule},
	{"healthy", (*job).healthy},
	{"failing upstream", (*job).failingUpstream},
	{"single use", (*job).singleUse},
	{"withdrawn rule", (*job).withdrawnRule},
	{"session", (*job).session},
	{"sick issuer", (*job).sickIssuer},
	{"vanishing client", (*job).vanish},
}

type job struct {
	*soak
	*rand.Rand
	kind    string
	id      uint64
	replica *replica
}

func (j *job) token(repository string) string {
	return j.steady.Token(issuer.GitHub("acme/" + repository))
}

func (j *job) upload(name, token string) flaky.Upload {
	return flaky.Upload{
		Key: flaky.Key{Name: name, Version: strconv.FormatUint(j.id, 10)}, Token: token, Fault: flaky.None,
		Way: flaky.Ways[j.IntN(len(flaky.Ways))], Size: 1 << j.IntN(18),
	}
}

func (j *job) try(ctx context.Context, request testkit.Request) (testkit.Reply, string) {
	request.Transport = j.transport
	reply, err := request.Try(ctx)
	if err != nil {
		return testkit.Reply{Body: err.Error()}, "no reply"
	}
	return reply, cmp.Or(string(reply.Code), strconv.Itoa(reply.Status))
}

// send makes an upload, and enters it in the ledger.
func (j *job) send(ctx context.Context, to *replica, u flaky.Upload, forbidden bool) testkit.Reply {
	reply, outcome := j.try(ctx, u.Request(to.URL))
	e := entry{sha256: u.SHA256(), forbidden: forbidden}
	if reply.Status/100 == 2 {
		e.acknowledgedBy = to
	}
	j.note(j.kind, outcome, u.Key, e)
	return reply
}

// mustSucceed holds whatever else is broken, unless the replica itself was killed.
func (j *job) mustSucceed(to *replica, reply testkit.Reply) bool {
	if reply.Status != http.StatusOK && (to == j.survivor || reply.Status != 0) {
		j.t.Errorf("%s job %d got %d: %s", j.kind, j.id, reply.Status, reply.Body)
	}
	return reply.Status == http.StatusOK
}

func (j *job) healthy() {
	j.mustSucceed(j.replica, j.send(j.t.Context(), j.replica, j.upload("gadget", j.token("gadget")), false))
}

// session gets a session from one replica, and uses it on the survivor.
func (j *job) session() {
	form := url.Values{"grant_type": {wire.TokenExchangeGrant}, "subject_token_type": {wire.JWTType}, "subject_token": {j.token("gadget")}}
	reply, _ := j.try(j.t.Context(), testkit.Request{
		Method: http.MethodPost, URL: j.replica.URL + wire.TokenPath, Body: form.Encode(), Header: map[string]string{"Content-Type": "application/x-www-form-urlencoded"},
	})
	var issued wire.Token
	if j.mustSucceed(j.replica, reply) {
		_ = json.Unmarshal([]byte(reply.Body), &issued) // With no token, the upload fails.
		j.mustSucceed(j.survivor, j.send(j.t.Context(), j.survivor, j.upload("gadget", issued.AccessToken), false))
	}
}

func (j *job) intruder() {
	claims := issuer.GitHub("acme/widget")
	honest, other := j.steady.Token(claims), j.token("gadget")
	tokens := []string{
		"", other, j.token("stranger"), j.token("broken"), j.sick.Token(claims),
		honest[:strings.LastIndex(honest, ".")] + other[strings.LastIndex(other, "."):],
	}
	for name, value := range map[string]any{"ref": "refs/heads/evil", "event_name": "pull_request_target", "aud": "another", "exp": 1, "repository_owner_id": "666"} {
		if j.IntN(3) == 0 {
			tokens = append(tokens, j.steady.Token(claims.With(name, value)))
		}
	}
	j.send(j.t.Context(), j.replica, j.upload("widget", tokens[j.IntN(len(tokens))]), true)
}

// currentRule may come before its rule has loaded. If it succeeds, every older rule is gone from that replica.
func (j *job) currentRule() {
	generation := j.generation.Load()
	if j.send(j.t.Context(), j.replica, j.upload("widget", j.token(fmt.Sprint("generation-", generation))), false).Status == http.StatusOK {
		j.replica.generation.Store(generation)
	}
}

func (j *job) withdrawnRule() {
	j.send(j.t.Context(), j.replica, j.upload("widget", j.token(fmt.Sprint("generation-", j.replica.generation.Load()-1))), true)
}

func (j *job) sickIssuer() {
	j.send(j.t.Context(), j.replica, j.upload("widget", j.sick.Token(issuer.GitHub("acme/sick"))), false)
}

// singleUse shows one token to both replicas at once, and then again.
func (j *job) singleUse() {
	first := j.upload("widget", j.token("once"))
	second, replay := first, first
	second.Version, replay.Version = first.Version+".second", first.Version+".replay"
	other := make(chan testkit.Reply)
	go func() { other <- j.send(j.t.Context(), j.victim.Load(), second, false) }()
	a, b := j.send(j.t.Context(), j.survivor, first, false).Status == http.StatusOK, (<-other).Status == http.StatusOK
	if a && b {
		j.t.Errorf("job %d used a single-use token twice", j.id)
	}
	j.send(j.t.Context(), j.replica, replay, a || b)
}

func (j *job) failingUpstream() {
	u := j.upload("widget", j.token("widget"))
	// An upstream that acknowledges what it then drops cannot be told from an honest one.
	faults := []flaky.Fault{flaky.Reset, flaky.Mute, flaky.Deaf, flaky.Stall, flaky.Busy, flaky.Crash}
	u.Fault = faults[j.IntN(len(faults))]
	patience := testkit.Patience
	if u.Fault == flaky.Deaf || u.Fault == flaky.Stall {
		// Some leave first, and in a long run some outwait Postern.
		patience = time.Duration(j.Uint64N(min(4*j.id, 15_000))) * time.Millisecond
	}
	ctx, cancel := context.WithTimeout(j.t.Context(), patience)
	defer cancel()
	j.send(ctx, j.replica, u, false)
}

// vanish leaves in the middle of an upload. Now and then it first holds enough to fill its team's share of the spool.
func (j *job) vanish() {
	u, linger := j.upload("widget", j.token("widget")), time.Duration(j.IntN(300))*time.Millisecond
	if u.Size += 100; j.IntN(10) == 0 {
		u.Way, u.Size, linger = flaky.Spooled, 4<<20-16<<10, time.Second
	}
	j.note(j.kind, "left", u.Key, entry{forbidden: true})
	if conn, _, err := u.Begin(j.replica.URL); err == nil {
		time.Sleep(linger) //nolint:forbidigo // This is the caller who stalls.
		_ = conn.Close()
	}
}
