package promises

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"k8s.io/client-go/rest"

	"github.com/postern-dev/postern/controllers"
	"github.com/postern-dev/postern/internal/testkit"
)

// busyWorld has served requests that between them fill every audit field and every metric.
func busyWorld(t *testing.T, r release) world {
	t.Helper()
	w := startWorld(t, r, emptyRegistry)
	// A record and its metrics may lag behind the reply, so wait for the handlers themselves.
	var serving sync.WaitGroup
	front := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, request *http.Request) {
		serving.Add(1)
		defer serving.Done()
		w.ServeHTTP(reply, request)
	}))
	defer serving.Wait()
	defer front.Close()
	external := w.URL
	w.URL = front.URL

	token := w.token(widgetJob)
	session := w.Session(t, token)
	link := w.Do(t, testkit.Request{URL: guardedJar, Token: session}).Want(t, http.StatusFound, "").Header.Get("Location")
	for _, request := range []testkit.Request{
		{Method: http.MethodPut, URL: widgetJar, Token: token, Body: "a jar"},
		{URL: strings.TrimPrefix(link, external)},
		{URL: widgetJar},
		{URL: widgetJar, Token: "a-login-of-the-upstream"},
		{URL: strings.Replace(widgetJar, "1.0.jar", "1.0-hang-up.jar", 1), Token: session},
		postForm("/v1/revoke", map[string][]string{"token": {session}}),
	} {
		w.Do(t, request)
	}
	return w
}

func TestAuditFields(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		w := busyWorld(t, r)
		var current []string
		for _, line := range lines(w.AuditLog.String()) {
			entry := decode[map[string]any](t, line)
			current = append(current, shape("record", entry)...)
			for _, field := range []string{"msg", "verdict", "credential", "action"} {
				if value, set := entry[field]; set {
					current = append(current, fmt.Sprintf("record.%s may be %s", field, value))
				}
			}
		}
		r.holds(t, "audit.txt", current, "Go on writing the old field and its values, beside the new.")

		if r.isBeingRecorded() {
			for field := range reflect.TypeOf(w.Records(t)).Elem().Fields() {
				if name := field.Tag.Get("json"); !strings.Contains(w.AuditLog.String(), `"`+name+`":`) {
					t.Errorf("no request of busyWorld fills the field %s; add one, and record audit.txt again", name)
				}
			}
		}
	})
}

func TestMetrics(t *testing.T) {
	operator, err := operatorMetrics()
	testkit.Must(t, err)
	eachRelease(t, func(t *testing.T, r release) {
		broker, err := busyWorld(t, r).Config().Metrics.Registry.Gather()
		testkit.Must(t, err)
		r.holds(t, "metrics.txt", metricFacts(append(broker, operator...)),
			"Go on serving the old metric with its type and labels, as a deprecated forwarder beside the new.")
	})
}

// operatorMetrics sets an operator up and never starts it. A process can set up only one.
var operatorMetrics = sync.OnceValues(func() ([]*dto.MetricFamily, error) {
	cluster := httptest.NewServer(http.NotFoundHandler())
	defer cluster.Close()
	registry := prometheus.NewRegistry()
	options := controllers.Options{Namespace: "postern-system", LeaseName: "postern", Log: slog.New(slog.DiscardHandler), Metrics: registry}
	if _, err := controllers.New(context.Background(), &rest.Config{Host: cluster.URL}, options); err != nil {
		return nil, err
	}
	return registry.Gather()
})

// Alerts select on the values of these labels, which come from fixed lists.
var fixedLabels = []string{"class", "code", "direction", "kind", "result", "state"}

func metricFacts(families []*dto.MetricFamily) (facts []string) {
	for _, family := range families {
		name := family.GetName()
		if !strings.HasPrefix(name, "postern_") {
			continue
		}
		facts = append(facts, name+" is a "+strings.ToLower(family.GetType().String()))
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				facts = append(facts, name+" has the label "+label.GetName())
				if slices.Contains(fixedLabels, label.GetName()) {
					facts = append(facts, fmt.Sprintf("%s has %s=%q", name, label.GetName(), label.GetValue()))
				}
			}
		}
	}
	return facts
}
