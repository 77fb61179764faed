package quota

import "testing"

func TestGreedyTenantsLeaveRoom(t *testing.T) {
	q := New(64)
	for tenant, want := range []int{32, 16, 8} {
		got := 0
		for q.Take(string(rune('a'+tenant)), 1) {
			got++
		}
		if got != want {
			t.Errorf("tenant %d got %d, want %d", tenant, got, want)
		}
	}
	if !q.Take("modest", 4) || q.Take("modest", 1) {
		t.Error("a newcomer gets half of what is left")
	}
	for tenant, units := range map[string]int64{"a": 32, "b": 16, "c": 8, "modest": 4} {
		q.Return(tenant, units)
	}
	if q.Used() != 0 || len(q.held) != 0 {
		t.Errorf("left over: %v", q.held)
	}
}
