package backend

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
)

// hanging returns a backend with one slot. It never answers /head, and never finishes the body
// of /body. The channel receives when either is asked for.
func hanging(t *testing.T) (*Set, <-chan struct{}) {
	asked := make(chan struct{}, 1)

	origin := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if io.WriteString(writer, "ok"); request.URL.Path == "/" {
			return
		}

		if request.URL.Path == "/body" {
			http.NewResponseController(writer).Flush()
		}

		asked <- struct{}{}
		<-request.Context().Done()
	}))
	t.Cleanup(origin.Close)

	set, _ := startSet(t, conf.DefaultBackend("origin", origin.URL))

	return set, asked
}

// fetchInBackground reads a whole response, after calling prepare with it, and sends the error.
func fetchInBackground(t *testing.T, set *Set, target string, unwanted func() bool, prepare func(*Response)) <-chan error {
	outcome := make(chan error, 1)

	go func() {
		request := &Request{Request: message.Request{Method: "GET", Host: "h", Target: target}, Unwanted: unwanted}

		response, err := set.Fetch(t.Context(), request)
		if err == nil {
			prepare(response)
			_, err = io.ReadAll(response)
			response.Close()
		}

		outcome <- err
	}()

	return outcome
}

func always() bool { return true }

func TestAFetchYieldsOnlyWhenUnwantedAndInTheWay(t *testing.T) {
	for _, target := range []string{"/head", "/body"} {
		t.Run(target, func(t *testing.T) {
			t.Parallel()

			var unwanted atomic.Bool

			set, asked := hanging(t)
			unwanted.Store(true)
			first := fetchInBackground(t, set, target, unwanted.Load, func(*Response) {})
			<-asked

			time.Sleep(2 * firstYieldCheck)
			unwanted.Store(false)
			time.Sleep(firstYieldCheck / 2)
			second := fetchInBackground(t, set, "/", nil, func(*Response) {})

			select {
			case err := <-first:
				t.Fatalf("the fetch ended too soon: %v", err)
			case <-time.After(lastYieldCheck):
			}

			unwanted.Store(true)

			if first, second := <-first, <-second; !errors.Is(first, ErrUnwanted) || second != nil {
				t.Errorf("the fetches ended with %v and %v", first, second)
			}

			if held := set.servers[0].slots.inUse(); held != 0 {
				t.Errorf("%d slots are still held", held)
			}
		})
	}
}

func TestAnUnwantedFetchLeavesTheQueue(t *testing.T) {
	set, asked := hanging(t)
	fetchInBackground(t, set, "/head", nil, func(*Response) {})
	<-asked

	if err := <-fetchInBackground(t, set, "/", always, func(*Response) {}); !errors.Is(err, ErrUnwanted) {
		t.Errorf("the queued fetch ended with %v", err)
	}
}

func TestARelayedBodyEndsWithItsClient(t *testing.T) {
	set, _ := hanging(t)
	client, leave := context.WithCancel(t.Context())
	defer leave()

	err := <-fetchInBackground(t, set, "/body", always, func(response *Response) {
		response.EndWith(client)
		leave()
	})
	if err == nil || errors.Is(err, ErrUnwanted) {
		t.Errorf("the body ended with %v", err)
	}

	if got := get(t, set); got != "ok" {
		t.Errorf("the next request got %q", got)
	}
}

func TestSlotsAreNeitherExceededNorLost(t *testing.T) {
	const limit = 3

	var (
		fetches sync.WaitGroup
		running atomic.Int32
	)

	slots := newSlots(limit)

	for range 16 {
		fetches.Go(func() {
			for range 500 {
				if err := slots.acquire(t.Context(), &Request{}, time.Minute); err != nil {
					t.Error(err)
					return
				}

				if running.Add(1) > limit {
					t.Error("too many fetches hold a slot")
				}

				runtime.Gosched()
				running.Add(-1)
				slots.free()
			}
		})
	}

	fetches.Wait()

	for range limit {
		if err := slots.acquire(t.Context(), &Request{}, 0); err != nil {
			t.Errorf("a slot is lost: %v", err)
		}
	}
}
