package scripttest

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// origin is a web server in the test's process.
type origin struct {
	server *httptest.Server // nil while it is stopped

	mutex    sync.Mutex
	routes   []*route
	requests []loggedRequest
	released chan struct{} // closed to release the responses that are held
}

type loggedRequest struct {
	target string
	head   string
}

func originCommand(s *script, args []string) (string, error) {
	name, verb, args := s.verb(args, "ORIGIN")

	o := s.origins[name]
	if o == nil {
		o = &origin{released: make(chan struct{})}
		s.origins[name] = o
		s.Defer(o.stop)
	}

	switch verb {
	case "start":
		s.usage(o.server == nil && (len(args) == 0 || slices.Equal(args, []string{"-tls"})), "origin start [-tls], while it is stopped")

		return "", o.start(s, name, len(args) > 0)
	case "stop":
		o.stop()

		return "", nil
	}

	o.mutex.Lock()
	defer o.mutex.Unlock()

	switch verb {
	case "route":
		o.routes = append(o.routes, parseRoute(s, args, o.released))
	case "release":
		close(o.released)
		o.released = make(chan struct{})
	case "forget":
		o.requests = nil
	case "log":
		return strings.Join(o.heads(args), "") + "\n", nil
	case "count":
		s.usage(len(args) == 1 || len(args) == 2, "origin count [PATH] N")

		last := len(args) - 1
		if got := strconv.Itoa(len(o.heads(args[:last]))); got != args[last] {
			return "", fmt.Errorf("the origin had %s requests, not %s", got, args[last])
		}
	default:
		s.usage(false, "origin start|stop|route|release|count|log|forget")
	}

	return "", nil
}

func (o *origin) start(s *script, name string, useTLS bool) error {
	listener, err := net.Listen("tcp", s.address(name+"_ADDR"))
	if err != nil {
		return err
	}

	o.server = &httptest.Server{Listener: listener, Config: &http.Server{Handler: o, ErrorLog: log.New(io.Discard, "", 0)}}

	if useTLS {
		o.server.StartTLS()
		certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: o.server.Certificate().Raw})
		err = os.WriteFile(s.MkAbs(name+".pem"), certificate, 0o600)
	} else {
		o.server.Start()
	}

	s.Setenv(name, o.server.URL)

	return err
}

func (o *origin) stop() {
	if o.server != nil {
		o.server.Config.Close()
		o.server.Close()
		o.server = nil
	}
}

// heads returns the request line and headers of each request for a path, or of all requests if no path is given.
func (o *origin) heads(path []string) []string {
	var heads []string

	for _, request := range o.requests {
		if len(path) == 0 || pathMatches(path[0], request.target) {
			heads = append(heads, request.head)
		}
	}

	return heads
}

// pathMatches ignores the query, unless the pattern has one.
func pathMatches(pattern, target string) bool {
	if prefix, isPrefix := strings.CutSuffix(pattern, "*"); isPrefix {
		return strings.HasPrefix(target, prefix)
	}

	return target == pattern || strings.HasPrefix(target, pattern+"?")
}

func (o *origin) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	if route := o.receive(request); route != nil {
		route.respond(w, request)
	} else {
		http.NotFound(w, request)
	}
}

// receive logs a request and finds its route.
func (o *origin) receive(request *http.Request) *route {
	head, _ := httputil.DumpRequest(request, false)

	o.mutex.Lock()
	defer o.mutex.Unlock()

	o.requests = append(o.requests, loggedRequest{request.RequestURI, strings.ReplaceAll(string(head), "\r\n", "\n")})

	for _, route := range slices.Backward(o.routes) {
		if route.times > 0 && pathMatches(route.path, request.RequestURI) {
			route.times--

			return route
		}
	}

	return nil
}
