package ecosystem

// An HTTP upstream's routes add their own actions.
var httpAPI = &Ecosystem{
	Name:           pathName,
	Pattern:        patternsLike(pathName, nil, false),
	FoldsOwnership: true,
	Actions:        []string{Read, Publish, Delete},
	Reads:          []string{Read},
	Downloads:      []string{Read},
	MaxUpload:      defaultMaxUpload,
}
