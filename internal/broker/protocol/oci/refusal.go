package oci

import (
	"cmp"
	"slices"

	"github.com/postern-dev/postern/internal/denial"
)

// refusal says why a token lacks something that was asked for. Only the token server can work that out, as only
// it sees all of a job's claims. But a client prints only the proxy's answer. So the token carries the reason
// from the one to the other.
type refusal struct {
	Scope   string      `json:"scope"`
	Code    denial.Code `json:"code"`
	Message string      `json:"message,omitempty"`

	need need
}

func newRefusal(n need, d *denial.Denial) refusal { return refusal{n.String(), d.Code, d.Message, n} }

func (r refusal) denial() *denial.Denial {
	return denial.New(r.Code, "%s", cmp.Or(r.Message, r.Scope+" is not granted"))
}

type refusals []refusal

// byWeight puts the refusal that matters most first: push, then delete, then pull. A refused pull beside a push
// is mostly the source of a mount, which a client can do without.
func (list refusals) byWeight() refusals {
	weight := func(r refusal) int {
		return slices.Index([]string{pullAction, deleteAction, pushAction}, r.need.action)
	}
	return slices.SortedStableFunc(slices.Values(list), func(a, b refusal) int { return weight(b) - weight(a) })
}

func (list refusals) first() *denial.Denial {
	if len(list) == 0 {
		return nil
	}
	return list.byWeight()[0].denial()
}

// shortened drops the messages that would take the token past the header limits of gateways.
func (list refusals) shortened() refusals {
	list, room := list.byWeight(), 1536
	for i := range list {
		if room -= len(list[i].Message); room < 0 {
			list[i].Message = ""
		}
	}
	return list
}

func (list refusals) of(n need) *denial.Denial {
	if i := slices.IndexFunc(list, func(r refusal) bool { return r.Scope == n.String() }); i >= 0 {
		return list[i].denial()
	}
	return nil
}
