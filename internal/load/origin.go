package load

import (
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"mse/internal/workload"
)

const (
	originHeaderTimeout = 30 * time.Second
	cacheForAYear       = "public, max-age=31536000"
)

// Origin serves synthetic objects, each generated from its URL, and counts the requests.
type Origin struct {
	server   *http.Server
	address  string
	requests atomic.Int64
	bytes    atomic.Int64
}

// StartOrigin serves at a TCP address until Close.
func StartOrigin(address string) (*Origin, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}

	origin := &Origin{address: listener.Addr().String()}
	origin.server = &http.Server{
		Handler:           origin,
		ReadHeaderTimeout: originHeaderTimeout,
		ErrorLog:          log.New(io.Discard, "", 0),
	}

	go origin.server.Serve(listener)

	return origin, nil
}

// Address is where the origin listens.
func (o *Origin) Address() string {
	return o.address
}

// Served returns how many requests for objects have come, and their bodies' bytes.
func (o *Origin) Served() (requests, bytes int64) {
	return o.requests.Load(), o.bytes.Load()
}

// Close ends the origin and its connections.
func (o *Origin) Close() error {
	return o.server.Close()
}

// ServeHTTP answers with the object that the path names.
func (o *Origin) ServeHTTP(response http.ResponseWriter, request *http.Request) {
	object, found := workload.ParsePath(request.URL.Path)
	if !found {
		http.Error(response, "objects are at /bench/ID/SIZE, with the id in hexadecimal", http.StatusNotFound)
		return
	}

	o.requests.Add(1)

	tag := `"` + strconv.FormatUint(object.ID, 16) + `"`
	header := response.Header()
	header.Set("Cache-Control", cacheForAYear)
	header.Set("Etag", tag)

	if request.Header.Get("If-None-Match") == tag {
		response.WriteHeader(http.StatusNotModified)
		return
	}

	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Length", strconv.FormatInt(object.Size, 10))

	if request.Method != http.MethodHead {
		o.bytes.Add(object.Size)
		_, _ = object.WriteTo(response) // a cache may hang up
	}
}
