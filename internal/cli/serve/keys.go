package serve

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/postern-dev/postern/internal/broker/session"
	"github.com/postern-dev/postern/internal/source/textfile"
)

const keysPoll = time.Second

// keyFile keeps the session keys in a file that replicas may share, or with no path in memory.
type keyFile struct {
	path     string
	rotation time.Duration
	stored   []byte
}

// open returns the keys, and makes them if there are none.
func (k *keyFile) open() (*session.Keyring, error) {
	if k.rotation != 0 && (k.rotation < time.Hour || k.path == "") {
		return nil, errors.New("--session-key-rotation must be 0 or at least 1h, and needs --session-key-file")
	}
	fresh, err := session.Generate(time.Now())
	if err != nil {
		return nil, err
	}
	if k.path == "" {
		return session.ParseKeys(fresh)
	}
	if _, err := os.Stat(k.path); errors.Is(err, fs.ErrNotExist) {
		// Making a hard link fails if the file exists, where a rename would replace it. So replicas that start
		// together all end up with the first one's keys.
		if err := k.write(fresh, os.Link); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, fmt.Errorf("--session-key-file: %w", err)
		}
	}
	keys, err := k.read()
	if err != nil {
		return nil, fmt.Errorf("--session-key-file: %w", err)
	}
	return keys, nil
}

// read returns nil if the keys are as they were.
func (k *keyFile) read() (*session.Keyring, error) {
	stored, err := textfile.Read(k.path)
	if err != nil || k.stored != nil && bytes.Equal(stored, k.stored) {
		return nil, err
	}
	keys, err := session.ParseKeys(stored)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", k.path, err)
	}
	k.stored = stored
	return keys, nil
}

// write fills a temporary file that only its owner can read, and then gives it the final name by calling
// name. Nobody sees half a file.
func (k *keyFile) write(stored []byte, name func(temporary, final string) error) error {
	folder := filepath.Dir(k.path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(folder, ".postern-keys-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	_, err = file.Write(stored)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return name(file.Name(), k.path)
}

// refresh reads the file, and adds a key to it when that is due. The next refresh takes the key in.
func (k *keyFile) refresh(now time.Time) (*session.Keyring, error) {
	keys, err := k.read()
	if err != nil || k.rotation == 0 {
		return keys, err
	}
	rotated, err := session.Rotate(k.stored, now, k.rotation)
	if rotated != nil {
		err = k.write(rotated, os.Rename)
	}
	return keys, err
}

func (k *keyFile) watch(ctx context.Context, log *slog.Logger, changed func(*session.Keyring)) {
	if k.path == "" {
		return
	}
	failing := false
	every(ctx, keysPoll, func() {
		keys, err := k.refresh(time.Now())
		if keys != nil {
			changed(keys)
			log.Info("session keys loaded")
		}
		if err != nil && !failing {
			log.Error("the session keys stay as they were", "error", err)
		}
		failing = err != nil
	})
}
