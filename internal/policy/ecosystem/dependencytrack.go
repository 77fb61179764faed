package ecosystem

import "github.com/postern-dev/postern/api/v1alpha1"

// Tag lets a job set a Dependency-Track project's tags. They are shared by all teams, and can turn
// off validation or pull a project into another's collections, policies and alerts.
const Tag = "tag"

func init() { register(dependencyTrack) }

var dependencyTrack = &Ecosystem{
	Type:           v1alpha1.TypeDependencyTrack,
	Name:           projectName,
	Pattern:        patternsLike(projectName, nil, true),
	FoldsOwnership: true,
	Actions:        []string{Read, Publish, Delete, Tag},
	Reads:          []string{Read},
	Downloads:      []string{Read},
	MaxUpload:      256 << 20,
}

// projectName refuses rather than trims: Dependency-Track trims on upload but not on lookup.
func projectName(name string) (string, error) { return name, checkText(name, 255) }
