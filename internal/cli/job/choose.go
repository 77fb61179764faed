package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/job/client"
	"github.com/postern-dev/postern/internal/wire"
)

var errNoAccess = errors.New("this job has no access")

// upstreams returns those that a command can use: the named ones, or else all that the job can reach.
func (c *connection) upstreams(ctx context.Context, credential string, named []string) ([]wire.Upstream, error) {
	me, err := c.broker.WhoAmI(ctx, credential)
	if err != nil {
		return nil, err
	}
	if len(named) == 0 {
		return me.Upstreams, nil
	}
	for _, name := range named {
		if slices.ContainsFunc(me.Upstreams, func(u wire.Upstream) bool { return u.Name == name }) {
			continue
		}
		// Ask for a session, expecting a refusal: its message says which rule nearly matched.
		_, refusal := c.broker.Exchange(ctx, credential, client.Terms{Upstreams: []string{name}})
		return nil, cmp.Or(refusal, fmt.Errorf("%w to the upstream %q", errNoAccess, name))
	}
	return slices.DeleteFunc(me.Upstreams, func(u wire.Upstream) bool { return !slices.Contains(named, u.Name) }), nil
}

// onlyOfType returns the one upstream of a type. It fails if there are several, since a release sent to the
// wrong one may be impossible to take back.
func onlyOfType(upstreams []wire.Upstream, wanted v1alpha1.UpstreamType) (wire.Upstream, error) {
	fitting := slices.DeleteFunc(slices.Clone(upstreams), func(u wire.Upstream) bool { return u.Type != string(wanted) })
	switch len(fitting) {
	case 0:
		return wire.Upstream{}, fmt.Errorf("%w to an upstream of type %s among those it may use here: %s; see postern whoami",
			errNoAccess, wanted, describe(upstreams))
	case 1:
		return fitting[0], nil
	default:
		return wire.Upstream{}, fmt.Errorf("choose one with --upstream: %s", describe(fitting))
	}
}

func describe(upstreams []wire.Upstream) string {
	var described []string
	for _, upstream := range upstreams {
		described = append(described, upstream.Name+" ("+upstream.Type+")")
	}
	return client.Printable(cmp.Or(strings.Join(described, ", "), "none"))
}
