package dtrack

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/route"
)

// versionPage is what clients ask for, with no credential, before they do anything else.
// https://github.com/DependencyTrack/client-go/blob/v0.17.0/client.go#L116
var versionPage = gate.PublicPage{Path: "/api/version", TTL: time.Minute, Timeout: 10 * time.Second, MaxBytes: maxAnswer}

// about is the part of that page that Postern passes on. It leaves out what identifies the installation.
type about struct {
	Application string `json:"application"`
	Version     string `json:"version"`
	Timestamp   string `json:"timestamp,omitempty"`
}

func serveVersion(c *gate.Call, _ route.Vars) error {
	page, err := c.Public(versionPage)
	if err != nil {
		return err
	}
	if page.Status != http.StatusOK {
		return unreadable(c, upstreamStatus(page.Status))
	}
	var answer about
	if err := json.Unmarshal(page.Body, &answer); err != nil {
		return unreadable(c, err)
	}
	return c.JSON(http.StatusOK, answer)
}
