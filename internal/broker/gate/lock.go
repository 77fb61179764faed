package gate

import (
	"errors"
	"time"

	"github.com/postern-dev/postern/internal/broker/store"
	"github.com/postern-dev/postern/internal/denial"
)

const lockPatience = 30 * time.Second

// Lock takes a lock on a name of the call's upstream, across replicas. It ends by itself after ttl.
func (a Admitted) Lock(name string, ttl time.Duration) (unlock func(), err error) {
	if err := a.inForce(); err != nil {
		return nil, err
	}
	unlock, err = store.Lock(a.Context(), a.gate.config.Store, "lock:"+a.Upstream.Name+":"+name, ttl, lockPatience)
	switch {
	case errors.Is(err, store.ErrBusy):
		return nil, denial.New(denial.RateLimited, "another upload of this name is under way; try again shortly").After(5 * time.Second)
	case err != nil:
		return nil, storeDown("the name cannot be locked", err)
	}
	return unlock, nil
}
