// Package pulp starts real Pulp on loopback, through hack/pulp/start.sh, and administers it.
package pulp

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/postern-dev/postern/internal/testkit"
)

// The administrator's login.
const (
	Username = "admin"
	Password = "password"
)

const pollInterval = 100 * time.Millisecond

// Server is a running Pulp, with domains on.
type Server struct {
	// URL is the origin of the API, and ContentURL that of the content app.
	URL, ContentURL string

	script *exec.Cmd
	exited chan struct{}
	log    *os.File
	// dir holds the log, and the files of the domains that AddDomain makes.
	dir string
}

// Start runs an empty Pulp until Close is called. The context bounds only the start.
func Start(ctx context.Context) (*Server, error) {
	apiSocket, api, err := testkit.Socket()
	if err != nil {
		return nil, err
	}
	defer apiSocket.Close()
	contentSocket, content, err := testkit.Socket()
	if err != nil {
		return nil, err
	}
	defer contentSocket.Close()
	dir, err := os.MkdirTemp("", "postern-pulp-")
	if err != nil {
		return nil, err
	}
	log, err := os.Create(filepath.Join(dir, "log"))
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	s := &Server{
		URL:        "http://" + api,
		ContentURL: "http://" + content,
		script:     exec.CommandContext(context.WithoutCancel(ctx), filepath.Join(testkit.Root(), "hack", "pulp", "start.sh")),
		exited:     make(chan struct{}),
		log:        log,
		dir:        dir,
	}
	s.script.Env = append(os.Environ(), "POSTERN_PULP_OWNER="+strconv.Itoa(os.Getpid()), "POSTERN_PULP_SOCKETS="+api+" "+content)
	s.script.ExtraFiles = []*os.File{apiSocket, contentSocket}
	s.script.Stdout, s.script.Stderr = log, log
	if err := s.script.Start(); err != nil {
		return nil, errors.Join(err, log.Close(), os.RemoveAll(dir))
	}
	// With these copies closed, a request fails if Pulp has ended, and does not wait for ever.
	_, _ = apiSocket.Close(), contentSocket.Close()
	go func() {
		defer close(s.exited)
		_ = s.script.Wait() // The log says why it ended.
	}()
	if err := s.poll(ctx, func() (bool, error) { return s.ready(ctx), nil }); err != nil {
		defer s.Close()
		return nil, fmt.Errorf("starting Pulp: %w\n%s", err, s.Log())
	}
	return s, nil
}

func (s *Server) ready(ctx context.Context) bool {
	var status struct {
		Workers     []json.RawMessage `json:"online_workers"`
		ContentApps []json.RawMessage `json:"online_content_apps"`
	}
	err := s.call(ctx, http.MethodGet, "/pulp/api/v3/status/", nil, &status)
	return err == nil && len(status.Workers) > 0 && len(status.ContentApps) > 0
}

func (s *Server) poll(ctx context.Context, done func() (bool, error)) error {
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.exited:
			return errors.New("the start script has ended")
		case <-time.After(pollInterval):
		}
	}
}

// Close stops Pulp and deletes its data.
func (s *Server) Close() {
	_ = s.script.Process.Signal(syscall.SIGTERM) // It may have ended already.
	<-s.exited
	_ = s.log.Close()
	_ = os.RemoveAll(s.dir)
}

// Log returns what Pulp and its database have logged.
func (s *Server) Log() string {
	text, err := os.ReadFile(s.log.Name())
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Object holds the fields of Pulp's replies that tests look at.
type Object struct {
	Href             string   `json:"pulp_href"`
	PRN              string   `json:"prn"`
	Name             string   `json:"name"`
	BasePath         string   `json:"base_path"`
	BaseURL          string   `json:"base_url"`
	Repository       string   `json:"repository"`
	LatestVersion    string   `json:"latest_version_href"`
	RelativePath     string   `json:"relative_path"`
	SHA256           string   `json:"sha256"`
	Task             string   `json:"task"`
	State            string   `json:"state"`
	CreatedResources []string `json:"created_resources"`
	Permissions      []string `json:"permissions"`
	Detail           string   `json:"detail"`
	Count            int      `json:"count"`
	Next             string   `json:"next"`
	Previous         string   `json:"previous"`
	Results          []Object `json:"results"`
}

// Admin calls the API as the administrator, with a JSON body or none. If that starts a task, it
// waits for the task, and returns what the task created first, or else the task.
func (s *Server) Admin(ctx context.Context, method, path string, body map[string]any) (Object, error) {
	var reply Object
	if err := s.call(ctx, method, path, body, &reply); err != nil || reply.Task == "" {
		return reply, err
	}
	return s.Await(ctx, reply.Task)
}

// AddDomain makes an empty domain.
func (s *Server) AddDomain(ctx context.Context, name string) error {
	_, err := s.Admin(ctx, http.MethodPost, "/pulp/default/api/v3/domains/", map[string]any{
		"name":             name,
		"storage_class":    "pulpcore.app.models.storage.FileSystem",
		"storage_settings": map[string]string{"MEDIA_ROOT": s.dir},
	})
	return err
}

// Await waits for a task to complete, and returns what it created first, or else the task.
func (s *Server) Await(ctx context.Context, href string) (Object, error) {
	var task Object
	err := s.poll(ctx, func() (bool, error) {
		err := s.call(ctx, http.MethodGet, href, nil, &task)
		return task.State != "waiting" && task.State != "running", err
	})
	switch {
	case err != nil:
		return task, err
	case task.State != "completed":
		return task, fmt.Errorf("the task %s is %s", href, task.State)
	case len(task.CreatedResources) == 0:
		return task, nil
	}
	return s.Admin(ctx, http.MethodGet, task.CreatedResources[0], nil)
}

func (s *Server) call(ctx context.Context, method, path string, body map[string]any, reply any) error {
	var content []byte
	if body != nil {
		var err error
		if content, err = json.Marshal(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, s.URL+path, bytes.NewReader(content))
	if err != nil {
		return err
	}
	request.SetBasicAuth(Username, Password)
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode >= http.StatusMultipleChoices:
		return fmt.Errorf("%s %s: %s: %s", method, path, response.Status, text)
	case len(text) == 0:
		return nil
	}
	return json.Unmarshal(text, reply)
}
