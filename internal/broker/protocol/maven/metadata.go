package maven

import (
	"net/http"
	"slices"

	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/internal/packages"
	"github.com/postern-dev/postern/internal/denial"
	"github.com/postern-dev/postern/internal/policy"
	"github.com/postern-dev/postern/internal/policy/ecosystem"
)

// com/acme/tools/maven-metadata.xml lists the versions of com.acme:tools, or the plugins of the
// group com.acme.tools, or both. Only its content tells.

// Metadata sets no version by itself, so grants that limit versions may write it too.
func (l location) artifactTarget(action string) policy.Target {
	return policy.Target{Name: l.name(), Action: action, AnyVersion: action == ecosystem.Publish}
}

func (l location) groupTarget(action string) policy.Target {
	return policy.Target{Name: l.asGroup() + ":", Action: action, AnyVersion: action == ecosystem.Publish}
}

func (d *descriptor) isArtifacts() bool { return len(d.Artifact) > 0 || len(d.Versions) > 0 }

// metadataTarget returns the right that such a file, or a companion of it, needs. The group's will do
// only while the upstream's file is not the artifact's.
func metadataTarget(c *gate.Call, at location, action string) (policy.Target, error) {
	artifact, group := at.artifactTarget(action), at.groupTarget(action)
	if at.group == "" {
		return group, nil
	}
	if c.Allows(artifact) || !c.Allows(group) {
		return artifact, nil
	}
	admitted, err := c.AdmitTo(group)
	if err != nil {
		return group, err
	}
	current, err := currentMetadata(admitted, at)
	if err != nil || current == nil || current.isArtifacts() {
		return artifact, err
	}
	return group, nil
}

// currentMetadata returns the upstream's file: empty if there is none, and nil if it cannot be parsed.
func currentMetadata(c gate.Admitted, at location) (*descriptor, error) {
	at.file = metadataFile
	response, err := c.GetFollowingRedirects(c.NewRequest(http.MethodGet, at.url(c.Call), nil, 0))
	response, err = packages.Accepted(c.Call, response, err)
	if packages.IsNotFound(err) {
		return &descriptor{}, nil
	}
	if err != nil {
		return nil, err
	}
	text, err := c.ReadReply(response, maxDescriptor)
	if err != nil {
		return nil, err
	}
	current, _ := parseDescriptor(text, "metadata")
	return current, nil
}

// putMetadata authorises what the file changes. Version ranges and plugin prefixes are resolved from
// it, so to drop a version from it is as good as to delete that.
func putMetadata(c gate.Admitted, at location, next *descriptor, write packages.Write) error {
	return packages.WithLock(c, at.asGroup(), func() error {
		current, err := currentMetadata(c, at)
		if err != nil {
			return err
		}
		targets := changes(at, current, next)
		for _, target := range targets {
			if target.Action == ecosystem.Delete && target.Version != "" && !c.Allows(target) {
				c.NoteTarget(target)
				return denial.New(denial.NotGranted, "%s would lose version %s, which needs delete; if another deploy has just added it, deploy again",
					metadataFile, denial.Quote(target.Version))
			}
		}
		return write.Forward(c, targets...)
	})
}

// changes lists the rights that it takes to replace one file with another.
func changes(at location, current, next *descriptor) []policy.Target {
	var targets []policy.Target
	if next.isArtifacts() {
		targets = append(targets, at.artifactTarget(ecosystem.Publish))
	}
	if current == nil {
		// Nobody can tell what a broken file held.
		current, targets = &descriptor{}, append(targets, at.artifactTarget(ecosystem.Delete))
	}
	if !next.isArtifacts() || !slices.Equal(current.Plugins, next.Plugins) {
		targets = append(targets, at.groupTarget(ecosystem.Publish))
	}
	onlyIn := func(one, other *descriptor, action string) {
		listed := map[string]bool{}
		for _, version := range other.Versions {
			listed[trim(version)] = true
		}
		for _, version := range one.Versions {
			if version = trim(version); !listed[version] {
				listed[version] = true
				targets = append(targets, policy.Target{Name: at.name(), Version: version, Action: action})
			}
		}
	}
	onlyIn(current, next, ecosystem.Delete)
	onlyIn(next, current, ecosystem.Publish)
	return targets
}
