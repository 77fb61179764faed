package dtrack

import (
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/mux"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

// Most routes name their project by UUID or in the body, so their access only admits the caller. The
// handler finds out whose project it is, and authorises that.

// holds admits a caller who holds an action on some name.
func holds(action string) mux.Access[*call] {
	return func(c *gate.Call, match mux.Match) (*call, error) {
		admitted, err := c.Admit(action)
		return &call{Admitted: admitted, match: match}, err
	}
}

// uploader admits any job that may upload, to a request that the audit log must not take for an upload.
func uploader(c *gate.Call, match mux.Match) (*call, error) {
	c.NoteTarget(lookup)
	return holds(ecosystem.Publish)(c, match)
}

func uploaderAndReader(c *gate.Call, match mux.Match) (*call, error) {
	if _, err := uploader(c, match); err != nil {
		return nil, err
	}
	return holds(ecosystem.Read)(c, match)
}

// lister admits a caller to the list of projects. With a name in its query, that is a lookup of the name.
func lister(c *gate.Call, match mux.Match) (*call, error) {
	if c.Request.URL.Query().Has("name") {
		return holds(ecosystem.Read)(c, match)
	}
	// An anonymous guard opens some names, not a walk through the whole portfolio.
	if credential, err := c.Credential(); err == nil && credential.Text.IsZero() {
		return nil, denial.New(denial.MissingCredential, "a list of projects needs a CI token or a Postern session")
	}
	admitted, err := c.AdmitToList()
	return &call{Admitted: admitted, match: match}, err
}
