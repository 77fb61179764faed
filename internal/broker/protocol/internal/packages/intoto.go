package packages

import (
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"

	"github.com/postern-dev/postern/internal/denial"
)

// CheckSubjects returns an error, safe to show, unless an in-toto statement has subjects and all of them fit.
// https://github.com/in-toto/attestation/blob/v1.2.0/spec/v1/statement.md
func CheckSubjects(statement []byte, fits func(name string) bool) error {
	var parsed struct {
		Subject []struct {
			Name string `json:"name"`
		} `json:"subject"`
	}
	if err := json.Unmarshal(statement, &parsed, json.MatchCaseInsensitiveNames(true)); err != nil || len(parsed.Subject) == 0 {
		return errors.New("it holds no in-toto statement with a subject")
	}
	for _, subject := range parsed.Subject {
		if !fits(subject.Name) {
			return fmt.Errorf("it is about %s", denial.Quote(subject.Name))
		}
	}
	return nil
}
