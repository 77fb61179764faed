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

// The path of a maven-metadata.xml does not say whose it is. com/acme/tools/maven-metadata.xml lists the
// versions of the artifact com.acme:tools, or the plugins of the group com.acme.tools, or both. Only its
// content tells, so each request has two possible targets: the artifact, and the group.
// https://maven.apache.org/repositories/metadata.html

// artifactTarget is the right to the file as the artifact's. A grant that limits versions holds it too, since
// every deploy rewrites the file. putMetadata checks each version that is added.
func (l location) artifactTarget(action string) policy.Target {
	return policy.Target{Name: l.name(), Action: action, AnyVersion: action == ecosystem.Publish}
}

// groupTarget is the right to the file as the group's list of plugins.
func (l location) groupTarget(action string) policy.Target {
	return policy.Target{Name: l.asGroup() + ":", Action: action, AnyVersion: action == ecosystem.Publish}
}

// isArtifacts reports whether the metadata describes an artifact, and not only a group's plugins.
func (d *descriptor) isArtifacts() bool { return len(d.Artifact) > 0 || len(d.Versions) > 0 }

// metadataTarget returns the right that such a file, or its checksum or signature, needs. That is the
// artifact's. A caller who holds only the group's right may use that instead, but only if the upstream's
// current file describes no artifact.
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

// putMetadata compares the new file with the upstream's, and authorises each difference. Maven resolves version
// ranges and plugin prefixes from this file, so dropping a version from it needs the right to delete that
// version.
//
// A deploy reads the file, merges its own version in, and puts the whole file back:
// https://github.com/apache/maven-resolver/blob/maven-resolver-2.0.22/maven-resolver-impl/src/main/java/org/eclipse/aether/internal/impl/DefaultDeployer.java#L340-L347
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

// changes lists the rights that it takes to replace one file with another. To go from the versions 1.0 and 1.1
// to 1.1 and 2.0 takes publish on the artifact, delete on 1.0 and publish on 2.0. To change the plugins takes
// publish on the group.
func changes(at location, current, next *descriptor) []policy.Target {
	var targets []policy.Target
	if next.isArtifacts() {
		targets = append(targets, at.artifactTarget(ecosystem.Publish))
	}
	if current == nil {
		// The upstream's file cannot be parsed, so replacing it might drop any version.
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
