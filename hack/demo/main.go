// Demo shows Postern's main job on loopback, with no cluster: one team uploads an SBOM and pushes an
// image with its CI token, and another team is refused. It fails unless each step ends as it should.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/postern-dev/postern/hack/demo/stage"
)

func main() {
	postern := flag.String("postern", "bin/postern", "the postern binary")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *postern, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, postern string, out io.Writer) error {
	dir, err := os.MkdirTemp("", "postern-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	s, err := stage.Set(postern, out)
	if err != nil {
		return err
	}
	defer s.Close()
	images := startRegistry()
	defer images.Close()
	s.Say("a registry, with a password         %s", images.URL)

	rule, rules := stage.Owner.Publisher(registryName), filepath.Join(dir, "rules.yaml")
	manifests := s.Platform() + registryManifests(images) + rule + "---\n" + stage.Other.Publisher(registryName)
	if err := os.WriteFile(rules, []byte(manifests), 0o600); err != nil {
		return err
	}
	s.Step("Run postern serve -f rules.yaml. It holds the API key, the password, and a rule like this for each team")
	s.Say("%s", rule)
	if err := s.StartPostern(ctx, postern, nil, "serve", "-f", rules); err != nil {
		return err
	}
	if err := s.UploadAsOwner(ctx); err != nil {
		return err
	}
	if err := s.UploadAsOther(ctx); err != nil {
		return err
	}
	if err := pushImages(ctx, s, images); err != nil {
		return err
	}
	_, err = fmt.Fprintln(out, "\nDone. No job ever held a credential of Dependency-Track or of the registry.")
	return err
}
