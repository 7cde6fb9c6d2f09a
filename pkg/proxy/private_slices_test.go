package proxy_test

import (
	"bytes"
	"net/http"
	"testing"
)

func TestOneUsersSliceIsNotStoredInAPublicObject(t *testing.T) {
	personal := edition(1, 0)

	server := start(t, func(writer http.ResponseWriter, request *http.Request) {
		body := edition(0, 0)
		if request.Header.Get("Cookie") != "" {
			body = personal
			writer.Header().Set("Cache-Control", "private")
		}

		serveDated(writer, request, bytes.NewReader(body))
	}, oddSettings)

	peekAtReel(t, server, "/", 0)

	if _, body := peek(t, server, "/", 9, "user=1"); !bytes.Equal(body, personal[9*oddSlice:][:10]) {
		t.Errorf("the user got %q", body)
	}

	peekAtReel(t, server, "/", 9)
}

func TestARuleMayStorePrivateSlices(t *testing.T) {
	server := start(t, func(writer http.ResponseWriter, request *http.Request) {
		writer.Header().Set("Cache-Control", "private")
		serveLong(writer, request)
	}, oddSettings+"\n[[rules]]\non = 'response'\npass = false\nttl = '1h'")

	for _, slice := range []int{0, 9, 20, 0, 9, 20} {
		peekAtReel(t, server, "/", slice)
	}

	if requests := counterOf(server, "backend_req"); requests != 3 {
		t.Errorf("three slices took %d requests", requests)
	}
}
