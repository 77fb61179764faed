package upstream

import (
	"errors"
	"io"
	"sync"
)

const (
	smallSize = 16 << 10
	largeSize = 512 << 10
	// maxLarge bounds the memory of all fast copies together.
	maxLarge = 32
)

var (
	small      = sync.Pool{New: func() any { return new([smallSize]byte) }}
	large      = sync.Pool{New: func() any { return new([largeSize]byte) }}
	largeInUse = make(chan struct{}, maxLarge)
)

// Copy is io.Copy with a buffer that suits the body's pace. It starts with a small one, so that thousands of
// slow uploads cost little memory. While reads keep filling that, it borrows a large one, to make fewer system
// calls.
func Copy(dst io.Writer, src io.Reader) (written int64, err error) {
	own := small.Get().(*[smallSize]byte)
	defer small.Put(own)
	for err == nil {
		var n int
		n, err = copyOnce(dst, src, own[:])
		written += int64(n)
		if n < smallSize || err != nil {
			continue
		}
		select {
		case largeInUse <- struct{}{}:
			var fast int64
			fast, err = copyWhileFast(dst, src)
			written += fast
			<-largeInUse
		default:
		}
	}
	if err == io.EOF { //nolint:errorlint // A wrapped EOF is a cut body, not its end.
		err = nil
	}
	return written, err
}

func copyWhileFast(dst io.Writer, src io.Reader) (written int64, err error) {
	borrowed := large.Get().(*[largeSize]byte)
	defer large.Put(borrowed)
	for n := smallSize; n >= smallSize && err == nil; written += int64(n) {
		n, err = copyOnce(dst, src, borrowed[:])
	}
	return written, err
}

func copyOnce(dst io.Writer, src io.Reader, buffer []byte) (int, error) {
	n, err := src.Read(buffer)
	if n == 0 {
		return 0, err
	}
	switch wrote, writeErr := dst.Write(buffer[:n]); {
	case errors.Is(writeErr, io.EOF):
		return wrote, io.ErrUnexpectedEOF
	case writeErr != nil:
		return wrote, writeErr
	}
	return n, err
}
