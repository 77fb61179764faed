package broker

import (
	"github.com/postern-dev/postern/internal/broker/gate"
	"github.com/postern-dev/postern/internal/broker/protocol/cargo"
	"github.com/postern-dev/postern/internal/broker/protocol/dtrack"
	"github.com/postern-dev/postern/internal/broker/protocol/gitlab"
	"github.com/postern-dev/postern/internal/broker/protocol/httpapi"
	"github.com/postern-dev/postern/internal/broker/protocol/maven"
	"github.com/postern-dev/postern/internal/broker/protocol/npm"
	"github.com/postern-dev/postern/internal/broker/protocol/oci"
	"github.com/postern-dev/postern/internal/broker/protocol/pulp"
	"github.com/postern-dev/postern/internal/broker/protocol/pypi"
)

// newProtocols is where a protocol is registered. There is one for each v1alpha1.UpstreamType.
func newProtocols() []*gate.Protocol {
	return []*gate.Protocol{
		cargo.New(),
		dtrack.New(),
		gitlab.New(),
		httpapi.New(),
		maven.New(),
		npm.New(),
		oci.New(),
		pulp.New(),
		pypi.New(),
	}
}
