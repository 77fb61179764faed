// Testreport reads go test -json, and prints failures, skips and a count.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/postern-dev/postern/internal/testkit"
)

const module = "github.com/postern-dev/postern/"

type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

type tally struct {
	passed, failed, skipped int
	brokenPackages          int
	// quick is set where hundreds of skips are expected, too many to name one by one.
	quick bool
	// output is kept for each test until it is known to be of no interest.
	output map[[2]string][]string
	skips  []string
	// leftOut holds, for each suite, the program that each skipped test lacked.
	leftOut map[string][]string
}

func main() {
	ok, err := report(os.Stdin, os.Stdout, os.Getenv("POSTERN_NO_SKIPS") != "", testkit.Quick())
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	if !ok {
		os.Exit(1)
	}
}

func report(in io.Reader, out io.Writer, noSkips, quick bool) (ok bool, err error) {
	t := tally{output: map[[2]string][]string{}, leftOut: map[string][]string{}, quick: quick}
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 64<<20)
	for lines.Scan() {
		var e event
		if json.Unmarshal(lines.Bytes(), &e) != nil {
			e = event{Action: "build-output", Output: lines.Text() + "\n"}
		}
		_, _ = io.WriteString(out, t.take(e))
	}
	if t.passed+t.failed+t.skipped+t.brokenPackages == 0 {
		_, _ = io.WriteString(out, "no test ran: check the names in SUITE and RUN\n")
	}
	_, _ = fmt.Fprintf(out, "%s%s%d passed, %d failed, %d skipped\n", strings.Join(t.skips, ""), t.suitesLeftOut(), t.passed, t.failed, t.skipped)
	return lines.Err() == nil && t.passed > 0 && t.failed+t.brokenPackages == 0 && (!noSkips || t.skipped == 0), lines.Err()
}

// take counts an event, and returns what to print for it.
func (t *tally) take(e event) string {
	key := [2]string{e.Package, e.Test}
	switch e.Action {
	case "build-output":
		return e.Output
	case "output":
		t.output[key] = append(t.output[key], e.Output)
		return ""
	case "pass", "fail", "skip":
	default:
		return ""
	}
	output := strings.Join(t.output[key], "")
	delete(t.output, key)
	switch {
	case e.Test == "" && e.Action == "pass":
		return fmt.Sprintf("ok  \t%s\t%.1fs\n", e.Package, e.Elapsed)
	case e.Test == "" && e.Action == "fail":
		t.brokenPackages++
		// After a panic or a timeout, the reason is in the output of a test that never ended.
		for unfinished, lines := range t.output {
			if unfinished[0] == e.Package {
				output = strings.Join(lines, "") + output
			}
		}
		return output
	case e.Test == "":
	case e.Action == "pass":
		t.passed++
	case e.Action == "fail":
		t.failed++
		return output
	default:
		t.skipped++
		_, reason, _ := strings.Cut(output, ".go:")
		reason, _, _ = strings.Cut(strings.TrimLeft(reason, "0123456789: "), "\n")
		program, lacksProgram := strings.CutPrefix(reason, "missing tool: ")
		if lacksProgram {
			suite := testkit.Suite(strings.TrimPrefix(e.Package, module))
			t.leftOut[suite] = append(t.leftOut[suite], program)
		}
		if !lacksProgram || !t.quick {
			t.skips = append(t.skips, fmt.Sprintf("skipped %s: %s\n", e.Test, reason))
		}
	}
	return ""
}

// suitesLeftOut gives a line for each suite that did not run whole. A test stops at the first program that it lacks.
func (t *tally) suitesLeftOut() string {
	var text strings.Builder
	for _, suite := range slices.Sorted(maps.Keys(t.leftOut)) {
		programs := slices.Sorted(slices.Values(t.leftOut[suite]))
		fmt.Fprintf(&text, "left out: %3d of the suite %s, for want of %s\n", len(programs), suite, strings.Join(slices.Compact(programs), ", "))
	}
	return text.String()
}
