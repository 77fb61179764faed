package gate

import (
	"slices"
	"testing"
)

func TestPublicPagesStayWithinTheirSize(t *testing.T) {
	pages := newPublicPages(3, 100)
	keep := func(key string, size int) { pages.resize(key, pages.entry(key), size) }
	want := func(bytes int, keys ...string) {
		t.Helper()
		if got := pages.entries.Keys(); pages.bytes != bytes || !slices.Equal(got, keys) {
			t.Errorf("kept %v in %d bytes, want %v in %d", got, pages.bytes, keys, bytes)
		}
	}
	keep("a", 40)
	keep("b", 40)
	keep("a", 50)
	want(90, "b", "a")
	keep("c", 30)
	want(80, "a", "c")

	slow := pages.entry("slow")
	for _, key := range []string{"d", "e", "f"} {
		keep(key, 1)
	}
	pages.resize("slow", slow, 90)
	want(3, "d", "e", "f")
}
