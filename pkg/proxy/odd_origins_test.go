package proxy_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mse/pkg/proxy"
)

const (
	oddSlice    = 64 << 10
	oddSettings = `slice_size = "64k"`
)

// serveDated serves a public file whose only validator is its date.
func serveDated(writer http.ResponseWriter, request *http.Request, body io.ReadSeeker) {
	if writer.Header().Get("Cache-Control") == "" {
		writer.Header().Set("Cache-Control", "max-age=600")
	}

	writer.Header().Set("Content-Type", "video/mp4")
	http.ServeContent(writer, request, "", time.Unix(1e9, 0), body)
}

// peek asks for ten bytes at the start of a slice.
func peek(t *testing.T, server *proxy.Server, target string, slice int, cookie string) (status int, body []byte) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()

	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+server.Addresses()[0]+target, nil)
	request.Host, request.Close = "films", true
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", slice*oddSlice, slice*oddSlice+9))

	if cookie != "" {
		request.Header.Set("Cookie", cookie)
	}

	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Error(err)
		return 0, nil
	}
	defer response.Body.Close()

	body, _ = io.ReadAll(response.Body)

	return response.StatusCode, body
}

func peekAtReel(t *testing.T, server *proxy.Server, target string, slice int) {
	t.Helper()

	if status, body := peek(t, server, target, slice, ""); !bytes.Equal(body, reel[slice*oddSlice%len(reel):][:10]) {
		t.Fatalf("slice %d of %s: status %d with %q", slice, target, status, body)
	}
}

// looped is the reel, over and over.
type looped struct{}

func (looped) ReadAt(into []byte, offset int64) (n int, err error) {
	for n < len(into) {
		n += copy(into[n:], reel[(offset+int64(n))%int64(len(reel)):])
	}

	return n, nil
}

// stallReader starts a download that is never read, and returns how many slices it had when its fetch paused.
func stallReader(t *testing.T, server *proxy.Server) (slices int64) {
	fmt.Fprint(dial(t, server), "GET /long HTTP/1.1\r\nHost: films\r\n\r\n")

	eventually(t, "the fetch pauses", func() bool {
		before := slices
		time.Sleep(200 * time.Millisecond)
		slices = counterOf(server, "fetch_slices")

		return slices > 0 && slices == before
	})

	return slices
}

func serveLong(writer http.ResponseWriter, request *http.Request) {
	serveDated(writer, request, io.NewSectionReader(looped{}, 0, 1<<30))
}

func TestASeekWakesThePullThatPausesAtItsSlice(t *testing.T) {
	server := startWithin(t, 256<<20, serveLong, oddSettings)

	peekAtReel(t, server, "/long", int(stallReader(t, server)))
}

func TestAPullThatPausesGivesUpItsConnection(t *testing.T) {
	server := startWithBackend(t, 256<<20, serveLong, "max_connections = 1", oddSettings)

	stallReader(t, server)
	peekAtReel(t, server, "/other", 3)
}

func TestAPullWhoseReadersHaveLeftGivesUpItsConnection(t *testing.T) {
	hanging := make(chan struct{})

	server := startWithBackend(t, 64<<20, func(writer http.ResponseWriter, request *http.Request) {
		if request.Header.Get("If-Range") == "" {
			serveLong(writer, request)
			return
		}

		close(hanging)
		<-request.Context().Done()
	}, "max_connections = 1", oddSettings)

	peekAtReel(t, server, "/long", 0)

	client := dial(t, server)
	fmt.Fprint(client, "GET /long HTTP/1.1\r\nHost: films\r\nRange: bytes=1000000-\r\n\r\n")
	<-hanging
	client.Close()

	peekAtReel(t, server, "/other", 3)
}

func TestTheReadersOfASliceShareItsFailure(t *testing.T) {
	const readers = 6

	var (
		pulls   atomic.Int64
		reading sync.WaitGroup
	)

	server := startWithBackend(t, 64<<20, func(writer http.ResponseWriter, request *http.Request) {
		if request.Header.Get("If-Range") == "" {
			serveLong(writer, request)
			return
		}

		pulls.Add(1)
		<-request.Context().Done()
	}, `first_byte_timeout = "1s"`, oddSettings)

	peekAtReel(t, server, "/long", 0)

	for range readers {
		reading.Go(func() {
			if status, _ := peek(t, server, "/long", 9, ""); status != http.StatusGatewayTimeout {
				t.Errorf("status %d", status)
			}
		})
	}

	if reading.Wait(); pulls.Load() >= readers {
		t.Errorf("%d readers waited for %d timeouts, one after another", readers, pulls.Load())
	}
}

// terseWriter leaves Last-Modified out, as RFC 9110 suggests for the answer to If-Range.
type terseWriter struct{ http.ResponseWriter }

func (w terseWriter) WriteHeader(status int) {
	w.Header().Del("Last-Modified")
	w.ResponseWriter.WriteHeader(status)
}

func TestSlicesAreKeptWhenIfRangeSpoilsTheAnswer(t *testing.T) {
	for name, origin := range map[string]http.HandlerFunc{
		"terse": func(writer http.ResponseWriter, request *http.Request) {
			if request.Header.Get("If-Range") != "" {
				writer = terseWriter{writer}
			}

			serveLong(writer, request)
		},
		"never matches": func(writer http.ResponseWriter, request *http.Request) {
			if request.Header.Get("If-Range") != "" {
				request.Header.Del("Range")
			}

			serveLong(writer, request)
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := start(t, origin, oddSettings)

			for _, slice := range []int{0, 9, 0, 9} {
				peekAtReel(t, server, "/", slice)
			}

			if requests := counterOf(server, "backend_req"); requests != 3 {
				t.Errorf("%d requests, want one for the first slice and two for the second", requests)
			}
		})
	}
}

func TestAnOriginThatStopsHonouringRangesIsNotReadOverAndOver(t *testing.T) {
	var requests atomic.Int64

	server := start(t, func(writer http.ResponseWriter, request *http.Request) {
		if requests.Add(1) > 1 {
			request.Header.Del("Range")
		}

		serveDated(writer, request, bytes.NewReader(edition(0, 0)))
	}, oddSettings)

	const seeks = 20

	for seek := range seeks {
		peekAtReel(t, server, "/", 2*seek)
	}

	if requests.Load() > seeks/2 {
		t.Errorf("%d seeks took %d requests", seeks, requests.Load())
	}
}
