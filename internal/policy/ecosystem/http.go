package ecosystem

import "github.com/postern-dev/postern/api/v1alpha1"

func init() { register(httpAPI) }

// An HTTP upstream's routes add their own actions.
var httpAPI = &Ecosystem{
	Type:           v1alpha1.TypeHTTP,
	Name:           pathName,
	Pattern:        patternsLike(pathName, nil, false),
	FoldsOwnership: true,
	Actions:        []string{Read, Publish, Delete},
	Reads:          []string{Read},
	Downloads:      []string{Read},
	MaxUpload:      defaultMaxUpload,
	Settings: &Settings{
		Field:    "http",
		Required: true,
		Present:  func(spec *v1alpha1.UpstreamSpec) bool { return spec.HTTP != nil },
	},
}
