package scripttest

import (
	"bytes"
	"flag"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"
)

// Offsets into a body at which a route acts.
const (
	beforeHead = -1
	never      = math.MaxInt64
)

// route is a canned response of the origin.
type route struct {
	path     string
	status   int
	headers  repeated
	body     bodyFlags
	echo     bool
	raw      string
	chunked  bool
	validate bool
	delay    time.Duration
	hold     int64
	truncate int64
	times    int
	released <-chan struct{}
}

func parseRoute(s *script, args []string, released <-chan struct{}) *route {
	r := &route{released: released}

	flags := flag.NewFlagSet("route", flag.ContinueOnError)
	r.body.register(s, flags)
	flags.IntVar(&r.status, "status", http.StatusOK, "")
	flags.Var(&r.headers, "header", "")
	flags.BoolVar(&r.echo, "echo", false, "")
	flags.StringVar(&r.raw, "raw", "", "")
	flags.BoolVar(&r.chunked, "chunked", false, "")
	flags.BoolVar(&r.validate, "validate", false, "")
	flags.DurationVar(&r.delay, "delay", 0, "")
	flags.Int64Var(&r.hold, "hold", never, "")
	flags.Int64Var(&r.truncate, "truncate", never, "")
	flags.IntVar(&r.times, "times", math.MaxInt, "")

	args = s.parse(flags, args)
	s.usage(len(args) == 1, "origin route PATH [flags]")

	r.path = args[0]
	if r.raw != "" {
		r.raw = s.wireText(r.raw)
	}

	return r
}

func (r *route) respond(w http.ResponseWriter, request *http.Request) {
	// net/http notices that a client has left only after the request's body has been read.
	received, _ := io.ReadAll(request.Body)

	body := r.body.open(request.RequestURI)
	if r.echo {
		body = io.NewSectionReader(bytes.NewReader(received), 0, int64(len(received)))
	}

	select {
	case <-time.After(r.delay):
	case <-request.Context().Done():
	}

	out := &faultyWriter{ResponseWriter: w, route: r, request: request}
	out.act(beforeHead)

	for _, line := range r.headers {
		w.Header().Add(splitHeader(line))
	}

	switch {
	case r.raw != "":
		if connection, _, err := http.NewResponseController(w).Hijack(); err == nil {
			io.WriteString(connection, r.raw)
			connection.Close()
		}
	case r.validate:
		modified, _ := http.ParseTime(w.Header().Get("Last-Modified"))
		http.ServeContent(out, request, "", modified, body)
	default:
		w.Header().Set("Content-Length", strconv.FormatInt(body.Size(), 10))
		out.WriteHeader(r.status)
		io.Copy(out, body)
	}
}

// faultyWriter holds or cuts a response where its route says.
type faultyWriter struct {
	http.ResponseWriter
	route   *route
	request *http.Request
	written int64
}

func (w *faultyWriter) WriteHeader(status int) {
	if w.route.chunked {
		w.Header().Del("Content-Length")
		defer w.flush()
	}

	w.ResponseWriter.WriteHeader(status)
	w.act(0)
}

func (w *faultyWriter) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		length := int64(len(rest))
		for _, offset := range []int64{w.route.hold, w.route.truncate} {
			if offset > w.written {
				length = min(length, offset-w.written)
			}
		}

		if _, err := w.ResponseWriter.Write(rest[:length]); err != nil {
			return len(p) - len(rest), err
		}

		rest = rest[length:]
		w.written += length
		w.act(w.written)
	}

	return len(p), nil
}

func (w *faultyWriter) act(offset int64) {
	if offset != beforeHead && (offset == w.route.hold || offset == w.route.truncate) {
		w.flush()
	}

	if offset == w.route.hold {
		select {
		case <-w.route.released:
		case <-w.request.Context().Done():
		}
	}

	if offset == w.route.truncate {
		panic(http.ErrAbortHandler)
	}
}

func (w *faultyWriter) flush() {
	http.NewResponseController(w.ResponseWriter).Flush()
}
