package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/crane"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"github.com/postern-dev/postern/hack/demo/stage"
)

const registryName = "images"

func registryManifests(images *imageRegistry) string {
	text := fmt.Sprintf(`apiVersion: v1
kind: Secret
metadata: {name: %[1]s}
stringData: {username: %[2]q, password: %[3]q}
---
apiVersion: postern.dev/v1alpha1
kind: Upstream
metadata: {name: %[1]s}
spec:
  type: OCI
  url: %[4]s
  allowHTTP: true
  credentials: {secretName: %[1]s}
  domains:
`, registryName, images.Username, images.Password, images.URL)
	for _, team := range []stage.Team{stage.Owner, stage.Other} {
		text += fmt.Sprintf("    - {name: %s, namespaces: [%s], names: [%s]}\n", team.Product, team.Namespace, team.Repository)
	}
	return text + "---\n"
}

// pushImages pushes the owner's image, has the other team try to replace it, and asks the registry what it holds.
func pushImages(ctx context.Context, s *stage.Stage, images *imageRegistry) error {
	name := "/" + stage.Owner.Repository + ":" + stage.Version
	login := func(username, password string) []crane.Option {
		return []crane.Option{crane.WithContext(ctx), crane.Insecure, crane.WithAuth(&authn.Basic{Username: username, Password: password})}
	}
	push := func(team stage.Team) (v1.Image, error) {
		image, err := crane.Image(map[string][]byte{"sbom.json": s.SBOM(), "built-by": []byte(team.Repository)})
		if err != nil {
			return nil, err
		}
		return image, crane.Push(image, strings.TrimPrefix(s.URL, "http://")+name, login("ci", s.Token(team))...)
	}

	s.Step("The job of %s pushes an image, with its token as the password", stage.Owner.Repository)
	image, err := push(stage.Owner)
	if err != nil {
		return err
	}
	pushed, err := image.Digest()
	if err != nil {
		return err
	}
	s.Say("push %s -> %s", name[1:], pushed)

	s.Step("The job of %s tries to replace it", stage.Other.Repository)
	_, err = push(stage.Other)
	refusal, refused := errors.AsType[*transport.Error](err)
	if !refused || len(refusal.Errors) == 0 || refusal.StatusCode >= http.StatusInternalServerError {
		return errors.Join(errors.New("the push should have been refused"), err)
	}
	s.Say("push %s -> %d %s\n%s", name[1:], refusal.StatusCode, refusal.Errors[0].Code, refusal.Errors[0].Message)
	stored, err := crane.Digest(images.Listener.Addr().String()+name, login(images.Username, images.Password)...)
	if err != nil {
		return err
	}
	if stored != pushed.String() {
		return fmt.Errorf("the registry holds %s, and not the owner's image", stored)
	}
	s.Say("The registry still holds the owner's image.")
	return nil
}
