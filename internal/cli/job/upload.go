package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/postern-dev/postern/api/v1alpha1"
	"github.com/postern-dev/postern/internal/cli/output"
	"github.com/postern-dev/postern/internal/job/client"
	"github.com/postern-dev/postern/internal/job/cyclonedx"
)

type sbomUpload struct {
	connection
	sbom    client.SBOM
	wait    bool
	timeout time.Duration
	format  *output.Format
}

// uploadResult is what -o json prints.
type uploadResult struct {
	Upstream string `json:"upstream"`
	Name     string `json:"name"`
	Version  string `json:"version"`
	Bytes    int64  `json:"bytes"`
	// Token names the processing in Dependency-Track. It is no credential.
	Token     string `json:"token"`
	Processed bool   `json:"processed"`
}

func uploadCommand() *cobra.Command {
	var u sbomUpload
	sbom := &cobra.Command{
		Use:   "sbom FILE",
		Short: "Upload a CycloneDX SBOM to Dependency-Track",
		Long: `Upload a CycloneDX SBOM, in JSON or XML; - is standard input. The product's name and version come from
the SBOM's metadata.component unless they are given.

A failed upload is repeated only when it cannot have been stored: Postern was not reached, or it said
to come back later. Dependency-Track tells when processing has ended, but not whether it succeeded.
` + tokenHelp + sessionHelp + exitHelp,
		Example: `  postern upload sbom --url https://postern.example.com bom.json
  syft . -o cyclonedx-json | postern upload sbom --name widget --version 1.2.0 --wait -`,
		Args: cobra.ExactArgs(1),
		RunE: withExitCode(u.run),
	}
	flags := sbom.Flags()
	flags.StringVar(&u.sbom.Name, "name", "", "the product's name (default: the SBOM's)")
	flags.StringVar(&u.sbom.Version, "version", "", "the product's version (default: the SBOM's)")
	flags.StringVar(&u.sbom.Upstream, "upstream", "", "the Upstream to use (POSTERN_UPSTREAM; default: the job's only one of type DependencyTrack)")
	flags.BoolVar(&u.sbom.Latest, "latest", true, "mark a new version as the product's latest")
	flags.BoolVar(&u.wait, "wait", false, "wait until the SBOM has been processed")
	flags.DurationVar(&u.timeout, "timeout", 10*time.Minute, "give up after this long, retries and waiting included")
	u.register(sbom)
	u.format = output.AddFlag(sbom, output.Text, output.JSON)

	upload := &cobra.Command{
		Use:     "upload",
		Short:   "Upload an SBOM",
		Example: "  postern upload sbom bom.json",
		// Without this, "postern upload bom.json" would print the help and pass.
		RunE: func(*cobra.Command, []string) error {
			return errors.New("say what to upload: postern upload sbom FILE")
		},
	}
	upload.AddCommand(sbom)
	return upload
}

func (u *sbomUpload) run(command *cobra.Command, args []string) error {
	if err := u.open(command); err != nil {
		return err
	}
	document, release, err := openRereadable(args[0], command.InOrStdin())
	if err != nil {
		return err
	}
	defer release()
	if err := u.identify(args[0], document); err != nil {
		return err
	}
	u.sbom.Size = document.Size()
	u.sbom.Open = func() io.Reader {
		whole := io.NewSectionReader(document, 0, document.Size())
		if isTerminal(command.ErrOrStderr()) {
			return &progress{body: whole, size: whole.Size(), terminal: command.ErrOrStderr()}
		}
		return whole
	}

	ctx, cancel := context.WithTimeoutCause(command.Context(), u.timeout, fmt.Errorf("gave up after %s (--timeout)", u.timeout))
	defer cancel()
	result, err := u.send(ctx)
	if err != nil {
		return err
	}
	if *u.format == output.JSON {
		return output.WriteJSON(command.OutOrStdout(), result)
	}
	state := "queued for processing"
	if result.Processed {
		state = "processing has ended"
	}
	_, err = fmt.Fprintln(command.OutOrStdout(), client.Printable(fmt.Sprintf("Uploaded %s %s to %s; %s.", result.Name, result.Version, result.Upstream, state)))
	return err
}

// identify reads the file even when both flags are given, because Dependency-Track creates the
// project, and moves the latest flag to it, before it finds that a file is no SBOM.
// https://github.com/DependencyTrack/dependency-track/blob/4.14.3/src/main/java/org/dependencytrack/resources/v1/BomResource.java
func (u *sbomUpload) identify(path string, document *io.SectionReader) error {
	product, err := cyclonedx.ReadProduct(document)
	if err != nil {
		return fmt.Errorf("cannot upload %s: %w", path, err)
	}
	u.sbom.Name, u.sbom.Version = cmp.Or(u.sbom.Name, product.Name), cmp.Or(u.sbom.Version, product.Version)
	switch {
	case u.sbom.Name == "":
		return fmt.Errorf("%s has no metadata.component.name: give --name and --version", path)
	case u.sbom.Version == "":
		return fmt.Errorf("%s has no metadata.component.version: give --version", path)
	}
	return nil
}

func (u *sbomUpload) send(ctx context.Context) (*uploadResult, error) {
	credential, err := u.credential(ctx)
	if err != nil {
		return nil, err
	}
	var named []string
	if u.sbom.Upstream != "" {
		named = []string{u.sbom.Upstream}
	}
	upstreams, err := u.upstreams(ctx, credential, named)
	if err != nil {
		return nil, err
	}
	upstream, err := onlyOfType(upstreams, v1alpha1.TypeDependencyTrack)
	if err != nil {
		return nil, err
	}
	u.sbom.Upstream = upstream.Name
	// A session outlasts most CI tokens, and lets a single-use one cover the retries and the polls.
	session, err := u.broker.Exchange(ctx, credential, client.Terms{Upstreams: []string{upstream.Name}})
	if err != nil {
		return nil, err
	}
	token, err := u.broker.UploadSBOM(ctx, session.AccessToken, u.sbom)
	if err != nil {
		return nil, err
	}
	if u.wait {
		if err := u.broker.WaitForSBOM(ctx, session.AccessToken, upstream.Name, token); err != nil {
			return nil, fmt.Errorf("the SBOM was uploaded, but waiting for its processing failed: %w", err)
		}
	}
	return &uploadResult{Upstream: upstream.Name, Name: u.sbom.Name, Version: u.sbom.Version, Bytes: u.sbom.Size, Token: token, Processed: u.wait}, nil
}

// openRereadable opens a file, or copies a pipe into one, so that it can be read more than once.
func openRereadable(path string, stdin io.Reader) (document *io.SectionReader, release func(), err error) {
	if path == "-" {
		return copyToDisk(stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		return io.NewSectionReader(file, 0, info.Size()), func() { _ = file.Close() }, nil
	}
	defer file.Close()
	if err == nil && info.IsDir() {
		return nil, nil, fmt.Errorf("%s is a directory: name one SBOM", path)
	}
	return copyToDisk(file)
}

func copyToDisk(stream io.Reader) (document *io.SectionReader, release func(), err error) {
	file, err := os.CreateTemp("", "postern-sbom-")
	if err != nil {
		return nil, nil, err
	}
	// Where an open file can be removed, not even SIGKILL leaves it behind.
	removed := os.Remove(file.Name()) == nil
	release = func() {
		if _ = file.Close(); !removed {
			_ = os.Remove(file.Name())
		}
	}
	size, err := io.Copy(file, stream)
	if err != nil {
		release()
		return nil, nil, err
	}
	return io.NewSectionReader(file, 0, size), release, nil
}
