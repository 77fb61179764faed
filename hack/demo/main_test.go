package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/postern-dev/postern/internal/testkit"
)

func TestDemo(t *testing.T) {
	t.Setenv("POSTERN_STORE_URL", "a setting of the user's, which the demo must not take")
	var story strings.Builder
	if err := run(t.Context(), testkit.Binary(t), &story); err != nil {
		t.Fatalf("%v, after:\n%s", err, &story)
	}
	for _, want := range []string{
		"-> 200 {\"token\":", "has widget 1.0.0 under team-widgets", "-> 401 not-granted", "Nothing reached Dependency-Track",
		"push acme/widget:1.0.0 -> sha256:", "DENIED", "still holds the owner's image",
	} {
		if !strings.Contains(story.String(), want) {
			t.Errorf("the story lacks %q:\n%s", want, &story)
		}
	}
	if strings.Contains(story.String(), "eyJ") {
		t.Errorf("the story shows a token:\n%s", &story)
	}
}

func TestTheRegistryWantsItsPassword(t *testing.T) {
	images := startRegistry()
	defer images.Close()
	testkit.Request{URL: images.URL + "/v2/"}.Do(t).Want(t, http.StatusUnauthorized, "")
}
