// Package quota shares a bounded resource among tenants, so that none can starve the others.
//
// On the path of a request, the gate takes an upload slot from one [Quota], and package spool takes disk
// space from another.
package quota

import "sync"

// Quota hands out units of a resource. A tenant may hold at most half of what the other tenants have left
// free. Of 4,096 units, the first may take 2,048, a second then 1,024, and a third 512.
type Quota struct {
	total int64

	mu   sync.Mutex
	used int64
	held map[string]int64
}

// New returns a quota of total units.
func New(total int64) *Quota { return &Quota{total: total, held: map[string]int64{}} }

// Take gives a tenant more units, or reports false.
func (q *Quota) Take(tenant string, units int64) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	held := q.held[tenant]
	if held+units > half(q.total-(q.used-held)) {
		return false
	}
	q.held[tenant], q.used = held+units, q.used+units
	return true
}

// Return gives units back.
func (q *Quota) Return(tenant string, units int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.used -= units
	if q.held[tenant] -= units; q.held[tenant] == 0 {
		delete(q.held, tenant)
	}
}

// Most is the most that one tenant can ever hold.
func (q *Quota) Most() int64 { return half(q.total) }

// Used is how many units are out.
func (q *Quota) Used() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.used
}

func half(n int64) int64 { return n - n/2 }
