package controllers

import (
	"context"
	"errors"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/watch"
	toolscache "k8s.io/client-go/tools/cache"
)

func TestStalenessSpansAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var downUntil time.Time
		w := &watches{log: quiet}
		source := w.track(&toolscache.ListWatch{WatchFuncWithContext: func(context.Context, metav1.ListOptions) (watch.Interface, error) {
			if time.Now().Before(downUntil) {
				return nil, syscall.ECONNREFUSED
			}
			return watch.NewEmptyWatch(), nil
		}}, "test")
		connect := func() watch.Interface {
			stream, err := source.WatchWithContext(t.Context(), metav1.ListOptions{})
			if err != nil {
				t.Fatal(err)
			}
			return stream
		}

		stream := connect()
		time.Sleep(time.Hour) //nolint:forbidigo // synctest's clock is not real.
		if got := w.staleness(); got != 0 {
			t.Errorf("a quiet watch is %s stale", got)
		}

		stream.Stop()
		downUntil = time.Now().Add(10 * time.Minute)
		stream = connect()
		if late := time.Since(downUntil); late > 2*reconnectInterval {
			t.Errorf("reconnected %s after the API server came back", late)
		}
		stream.Stop()
		if got := w.staleness(); got < 10*time.Minute {
			t.Errorf("a watch that ended at once set the staleness back to %s", got)
		}
	})
}

func TestTheInformerHearsOfErrorsThatNeedANewList(t *testing.T) {
	for _, want := range []error{
		apierrors.NewResourceExpired("too old"),
		apierrors.NewTimeoutError("too large resource version", 1),
		apierrors.NewBadRequest("sendInitialEvents is not supported"),
	} {
		source := (&watches{log: quiet}).track(&toolscache.ListWatch{
			WatchFuncWithContext: func(context.Context, metav1.ListOptions) (watch.Interface, error) { return nil, want },
		}, "test")
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		if _, err := source.WatchWithContext(ctx, metav1.ListOptions{}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		cancel()
	}
}
