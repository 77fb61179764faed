package pia

import (
	"fmt"

	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/source/textfile"
)

// Load reads projects.yaml, and returns the objects with which Postern takes PIA's place.
// It returns none unless every entry can be kept.
func (s Settings) Load() (policy.Objects, error) {
	document, err := textfile.Load(s.ProjectsPath)
	if err != nil {
		return policy.Objects{}, fmt.Errorf("%s: %w", ProjectsPathVariable, err)
	}
	file, err := Parse(document)
	if err != nil {
		return policy.Objects{}, err
	}
	if file.Curated {
		return policy.Objects{}, document.Errorf("is the file that `pia sync` reads, which holds no parent UUIDs or owner ids; " +
			"make manifests of it with `postern import pia`, and serve those with -f")
	}
	conversion, err := file.Convert(Options{Audience: s.Audience, BaseURL: s.BaseURL, Namespace: Namespace, UpstreamName: UpstreamName})
	if err != nil {
		return policy.Objects{}, err
	}
	objects := conversion.Objects
	objects.Secrets = map[string]policy.Secret{UpstreamName: {"token": []byte(s.apiKey.Reveal())}}
	return objects, nil
}
