package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestReport(t *testing.T) {
	const (
		pass = `{"Action":"pass","Package":"p","Test":"TestA"}` + "\n"
		skip = `{"Action":"output","Package":"p","Test":"TestB","Output":"    b_test.go:9: missing tool: skopeo\n"}` + "\n" +
			`{"Action":"skip","Package":"p","Test":"TestB"}` + "\n"
		fail   = `{"Action":"output","Package":"p","Test":"TestC","Output":"wrong\n"}` + "\n" + `{"Action":"fail","Package":"p","Test":"TestC"}` + "\n"
		broken = `{"Action":"output","Package":"q","Test":"TestD","Output":"panic: late\n"}` + "\n" + `{"Action":"fail","Package":"q"}` + "\n"
	)
	for name, c := range map[string]struct {
		events      string
		noSkips, ok bool
		want        string
	}{
		"all pass":         {pass, true, true, "1 passed, 0 failed, 0 skipped"},
		"a skip is named":  {pass + skip, false, true, "skipped TestB: missing tool: skopeo"},
		"a forbidden skip": {pass + skip, true, false, "1 skipped"},
		"a failure":        {pass + fail, false, false, "wrong\n1 passed, 1 failed"},
		"a package panics": {pass + broken, false, false, "panic: late"},
		"nothing ran":      {"", false, false, "no test ran: check the names in SUITE and RUN\n0 passed"},
	} {
		var out strings.Builder
		if ok, err := report(strings.NewReader(c.events), &out, c.noSkips, false); err != nil || ok != c.ok || !strings.Contains(out.String(), c.want) {
			t.Errorf("%s: got %t, %v, %q; want %t and %q", name, ok, err, out.String(), c.ok, c.want)
		}
	}
}

func TestAQuickRunNamesSuitesAndNotEachTest(t *testing.T) {
	skip := func(folder, test, reason string) string {
		return fmt.Sprintf(`{"Action":"output","Package":%[1]q,"Test":%[2]q,"Output":"    a_test.go:9: %[3]s\n"}
{"Action":"skip","Package":%[1]q,"Test":%[2]q}
`, module+folder, test, reason)
	}
	events := skip("test/oci", "TestA", "missing tool: registry") + skip("test/oci", "TestB", "missing tool: registry") +
		skip("internal/broker/store", "TestC", "missing tool: redis-server") + skip("test/oci", "TestD", "not today")
	const want = `skipped TestD: not today
left out:   2 of the suite oci, for want of registry
left out:   1 of the suite unit, for want of redis-server
0 passed, 0 failed, 4 skipped
`
	var out strings.Builder
	if _, err := report(strings.NewReader(events), &out, false, true); err != nil || out.String() != want {
		t.Errorf("got %v and:\n%s", err, &out)
	}
}
