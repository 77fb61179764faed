package upstream

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"
)

func TestCopyKeepsEveryByteAtAnyPace(t *testing.T) {
	content := make([]byte, 3*largeSize+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	var out bytes.Buffer
	source := io.MultiReader(bytes.NewReader(content[:largeSize]), iotest.OneByteReader(bytes.NewReader(content[largeSize:largeSize+9])),
		iotest.DataErrReader(bytes.NewReader(content[largeSize+9:])))
	if n, err := Copy(&out, source); err != nil || n != int64(len(content)) || !bytes.Equal(out.Bytes(), content) || len(largeInUse) != 0 {
		t.Errorf("copied %d of %d bytes: %v", n, len(content), err)
	}
}

func TestACutBodyIsAnError(t *testing.T) {
	cut := fmt.Errorf("cut: %w", io.EOF)
	if _, err := Copy(io.Discard, io.MultiReader(bytes.NewReader(make([]byte, largeSize)), iotest.ErrReader(cut))); !errors.Is(err, cut) {
		t.Errorf("got %v", err)
	}
}
