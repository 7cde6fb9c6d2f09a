// Command demo shows an object surviving SIGKILL. Run it as "make demo".
// It works in a temporary folder and on loopback, and leaves nothing behind.
package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
)

const (
	objectPath = "/hello.txt"
	durability = 1500 * time.Millisecond // the promise is one second
	timeLimit  = 2 * time.Minute
)

var objectBody = bytes.Repeat([]byte("Hello from the origin.\n"), 4000)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: demo PATH-OF-MSE")
		os.Exit(2)
	}

	if err := run(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(binary string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()

	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Write(objectBody)
	}))
	defer origin.Close()

	cache, err := newCache(ctx, binary, origin.URL)
	if err != nil {
		return err
	}
	defer cache.remove()

	for _, step := range []struct {
		title string
		do    func() error
	}{
		{"Start a cache in front of a sample origin. It provisions a book and a store.", cache.start},
		{"The first request is a miss.", func() error { return fetch(ctx, cache, "fwd=uri-miss") }},
		{"The second is a hit.", func() error { return fetch(ctx, cache, "hit; detail=memory") }},
		{"Within a second the object is durable. Kill the cache, and stop the origin.", func() error {
			time.Sleep(durability)
			origin.Close()

			return cache.kill()
		}},
		{"Start it again.", cache.start},
		{"The object is still there, and comes from the store.", func() error { return fetch(ctx, cache, "hit; detail=disk") }},
		{"Look inside.", cache.stat},
	} {
		fmt.Printf("\n# %s\n", step.title)

		if err := step.do(); err != nil {
			return fmt.Errorf("%w\n%s", err, cache.output())
		}
	}

	fmt.Println("\n# Done. The temporary book and store are removed.")

	return nil
}

// fetch asks for the object, and checks its bytes and where they came from.
func fetch(ctx context.Context, cache *cache, wantStatus string) error {
	url := "http://" + cache.address + objectPath
	fmt.Println("GET", url)

	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}

	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	body, err := io.ReadAll(response.Body)
	status := response.Header.Get("Cache-Status")
	fmt.Printf("%s, %d bytes, Cache-Status: %s\n", response.Status, len(body), status)

	switch {
	case err != nil:
		return err
	case !bytes.Equal(body, objectBody):
		return fmt.Errorf("the body of %s is not the origin's", url)
	case !strings.Contains(status, wantStatus):
		return fmt.Errorf("expected %q in Cache-Status", wantStatus)
	}

	return nil
}
