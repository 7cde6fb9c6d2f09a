package proxy_test

import (
	"bufio"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"mse/pkg/counter"
)

func TestAFailedRenewalIsNotCountedAsAStaleResponse(t *testing.T) {
	var asked atomic.Int64

	server := start(t, func(writer http.ResponseWriter, _ *http.Request) {
		writer.Header().Set("Cache-Control", "max-age=0, stale-while-revalidate=600")

		if asked.Add(1) > 1 {
			writer.WriteHeader(http.StatusServiceUnavailable)
		}
	}, "")

	socket := dial(t, server)
	reader := bufio.NewReader(socket)

	for range 2 {
		io.WriteString(socket, "GET / HTTP/1.1\r\nHost: h\r\n\r\n")
		readResponse(t, reader, http.StatusOK)
	}

	// This waits for the renewal.
	server.Shutdown(t.Context())

	samples := server.Counters()
	stale := samples[slices.IndexFunc(samples, func(sample counter.Sample) bool { return sample.FullName() == "MAIN.s_stale_if_error" })]

	if asked.Load() != 2 || stale.Value != 0 {
		t.Errorf("%d fetches and %d stale responses, want 2 and 0", asked.Load(), stale.Value)
	}
}
