// Package version says which build of Postern is running.
//
// It decides nothing on the path of a request. postern version, the metrics and the User-Agent header use
// it.
package version

import (
	"cmp"
	"runtime"
	"runtime/debug"
)

// The linker sets these in release builds. Other builds use what the Go toolchain recorded.
var version, commit string

// Info describes a build.
type Info struct {
	// Version is a release such as v0.1.0, a Go pseudo-version, or "devel".
	Version string `json:"version"`
	// Commit is the source revision, with "-dirty" after it when files were changed. It may be unknown.
	Commit    string `json:"commit,omitempty"`
	GoVersion string `json:"goVersion"`
	Platform  string `json:"platform"`
}

// Get describes the running binary.
func Get() Info {
	build, ok := debug.ReadBuildInfo()
	if !ok {
		build = &debug.BuildInfo{}
	}
	return describe(build, version, commit)
}

// UserAgent is what Postern calls itself in HTTP requests.
func UserAgent() string {
	return "postern/" + Get().Version
}

func describe(build *debug.BuildInfo, version, commit string) Info {
	recorded := build.Main.Version
	if recorded == "(devel)" {
		recorded = ""
	}
	return Info{
		Version:   cmp.Or(version, recorded, "devel"),
		Commit:    cmp.Or(commit, revision(build.Settings)),
		GoVersion: runtime.Version(),
		Platform:  runtime.GOOS + "/" + runtime.GOARCH,
	}
}

func revision(settings []debug.BuildSetting) string {
	var hash, suffix string
	for _, setting := range settings {
		switch {
		case setting.Key == "vcs.revision":
			hash = setting.Value
		case setting.Key == "vcs.modified" && setting.Value == "true":
			suffix = "-dirty"
		}
	}
	return hash + suffix
}
