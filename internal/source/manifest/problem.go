package manifest

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// The reasons for problems that only files can have.
const (
	ReasonUnreadable      policy.Reason = "UnreadableFile"
	ReasonDuplicateKey    policy.Reason = "DuplicateKey"
	ReasonDuplicateObject policy.Reason = "DuplicateObject"
	ReasonUnknownKind     policy.Reason = "UnknownKind"
	ReasonUnknownField    policy.Reason = "UnknownField"
	ReasonWrongType       policy.Reason = "WrongType"
	ReasonInvalidValue    policy.Reason = "InvalidValue"
	ReasonChangedValue    policy.Reason = "ChangedValue"
	ReasonEmptyField      policy.Reason = "EmptyField"
	ReasonNoNamespace     policy.Reason = "NoNamespace"
	ReasonNotAdmitted     policy.Reason = "NotAdmitted"
	ReasonIgnored         policy.Reason = "Ignored"
)

// LastGoodStays ends the report of a file that was good once.
const LastGoodStays = "until it is mended, its last good content stays in force"

// Problem is a finding with its place in a file. One about a whole file has no Ref.
type Problem struct {
	policy.Finding
	textfile.Position
}

// IsError reports whether the problem is more than a warning.
func (p Problem) IsError() bool { return p.Severity == policy.Error }

// String gives the problem on one line.
func (p Problem) String() string {
	var parts []string
	if p.File != "" {
		parts = append(parts, p.Position.String())
	}
	if p.Ref != (policy.Ref{}) {
		parts = append(parts, p.Ref.String())
	}
	if p.Field != "" {
		parts = append(parts, p.Field)
	}
	line := strings.Join(append(parts, p.Message), ": ")
	if p.Fix != "" {
		line += "; " + p.Fix
	}
	return line
}

func fileProblem(path string, err error) Problem {
	problem := Problem{
		Finding:  policy.Finding{Severity: policy.Error, Reason: ReasonUnreadable, Message: err.Error()},
		Position: textfile.Position{File: path},
	}
	if inFile, ok := errors.AsType[*textfile.Error](err); ok {
		problem.Position, problem.Message = inFile.Position, inFile.Message
	}
	return problem
}

func sortProblems(problems []Problem) {
	slices.SortStableFunc(problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
	})
}

// locate follows a path such as spec.grants[0].names or spec.claims[a.b/c] as far as it leads.
// For a field it returns the key, which is where people look.
func locate(root *textfile.Node, path string) *textfile.Node {
	found := root
	for node := root; path != ""; {
		path = strings.TrimPrefix(path, ".")
		var step string
		var next *textfile.Node
		if index, _, ok := strings.Cut(strings.TrimPrefix(path, "["), "]"); ok {
			if i, err := strconv.Atoi(index); err == nil && i >= 0 && i < len(node.Items) {
				step, next, found = "["+index+"]", node.Items[i], node.Items[i]
			}
		}
		for _, entry := range node.Fields {
			for _, spelled := range []string{entry.Key.Text, "[" + entry.Key.Text + "]"} {
				if len(spelled) > len(step) && within(path, spelled) {
					step, next, found = spelled, entry.Value, entry.Key
				}
			}
		}
		if next == nil {
			break
		}
		node, path = next, path[len(step):]
	}
	return found
}
