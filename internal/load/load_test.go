package load

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mse/internal/workload"
)

func connectTo(t *testing.T, ctx context.Context, address string, connections int) *Client {
	t.Helper()

	location, _ := url.Parse(address)

	client, err := Connect(ctx, Options{URL: location, Connections: connections, Insecure: true})
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(client.Close)

	return client
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)

	return server.URL
}

func population(t *testing.T) workload.Population {
	sizes, err := workload.ParseMix("0,1-600k:9")
	if err != nil {
		t.Fatal(err)
	}

	return workload.Population{Objects: 40, Sizes: sizes}
}

func TestEveryFramingIsReadAndVerified(t *testing.T) {
	origin := new(Origin)
	unsized := func(header http.Header) http.HandlerFunc {
		return func(response http.ResponseWriter, request *http.Request) {
			response.WriteHeader(http.StatusEarlyHints)

			for name, values := range header {
				response.Header()[name] = values
			}

			object, _ := workload.ParsePath(request.URL.Path)
			object.WriteTo(response)
		}
	}

	secure := httptest.NewTLSServer(origin)
	defer secure.Close()

	for name, address := range map[string]string{
		"counted":     serve(t, origin.ServeHTTP) + "/prefix/",
		"TLS":         secure.URL,
		"chunked":     serve(t, unsized(http.Header{"Transfer-Encoding": {"chunked"}})),
		"until close": serve(t, unsized(http.Header{"Transfer-Encoding": {"identity"}})),
	} {
		result, err := connectTo(t, t.Context(), address, 4).Run(t.Context(), Run{Source: Each(population(t))})
		if err != nil || result.Failure() != nil || result.Verified != 40 {
			t.Errorf("%s: %+v, %v", name, result, err)
		}
	}

	if requests, _ := origin.Served(); requests != 80 {
		t.Errorf("the origin counted %d requests", requests)
	}
}

func TestBadResponsesAreCounted(t *testing.T) {
	for want, spoil := range map[string]func(http.ResponseWriter, []byte){
		"body of 5000 bytes": func(w http.ResponseWriter, body []byte) { w.Write(append(body[:4999], ^body[4999])) },
		"body of 4999 bytes": func(w http.ResponseWriter, body []byte) { w.Write(body[:4999]) },
		"status 503":         func(w http.ResponseWriter, _ []byte) { w.WriteHeader(http.StatusServiceUnavailable) },
		"unexpected EOF": func(w http.ResponseWriter, body []byte) {
			w.Header().Set("Content-Length", "5000")
			w.Write(body[:100])
		},
	} {
		address := serve(t, func(response http.ResponseWriter, request *http.Request) {
			var body bytes.Buffer

			object, _ := workload.ParsePath(request.URL.Path)
			object.WriteTo(&body)
			spoil(response, body.Bytes())
		})

		source := Each(workload.Population{Objects: 3, Sizes: workload.Fixed(5000)})

		result, _ := connectTo(t, t.Context(), address, 1).Run(t.Context(), Run{Source: source})
		if result.Errors+result.WrongBodies != 3 || result.Verified != 0 || !strings.Contains(result.FirstError, want) {
			t.Errorf("want %q: %+v", want, result)
		}
	}
}

func TestIdleCloseIsNoError(t *testing.T) {
	server := httptest.NewServer(new(Origin))
	defer server.Close()

	client := connectTo(t, t.Context(), server.URL+"/bench/1/10", 1)

	for range 3 {
		if result, err := client.Run(t.Context(), Run{Requests: 2}); err != nil || result.Requests != 2 || result.Errors != 0 {
			t.Fatalf("%+v, %v", result, err)
		}

		server.CloseClientConnections()
	}
}

func TestAStallCountsAgainstAllThatWasDue(t *testing.T) {
	const stall = 200 * time.Millisecond

	var stalled atomic.Bool

	address := serve(t, func(http.ResponseWriter, *http.Request) {
		if !stalled.Swap(true) {
			time.Sleep(stall)
		}
	})

	// All fifty are due within the first quarter of the stall.
	result, err := connectTo(t, t.Context(), address, 1).Run(t.Context(), Run{Rate: 1000, Requests: 50})
	if err != nil || result.Requests != 50 || result.P50 < float64(stall.Microseconds())/2 {
		t.Errorf("%+v, %v", result, err)
	}

	stalled.Store(false)

	result, err = connectTo(t, t.Context(), address, 1).Run(t.Context(), Run{Rate: 1000, Duration: stall / 4})
	if err != nil || result.Requests+result.Unsent != 50 || result.Unsent < 40 {
		t.Errorf("%+v, %v", result, err)
	}
}

func TestInterruptionKeepsTheResult(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()

	var served atomic.Int64

	address := serve(t, func(response http.ResponseWriter, request *http.Request) {
		response.Header().Set("Cache-Status", "far; fwd=miss, mse; hit; detail=disk")

		if served.Add(1) > 5 {
			interrupt()
			<-request.Context().Done()
		}
	})

	result, err := connectTo(t, ctx, address, 1).Run(ctx, Run{})
	if !errors.Is(err, context.Canceled) || result.Requests != 5 || result.DiskHits != 5 || result.Errors != 0 {
		t.Errorf("%+v, %v", result, err)
	}
}
