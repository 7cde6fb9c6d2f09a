package backend

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/budget"
	"mse/pkg/proxy/internal/message"
)

const emptyOK = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"

func withBody(method, body string) message.Request {
	bytewise := iotest.DataErrReader(iotest.OneByteReader(strings.NewReader(body)))

	return message.Request{Method: method, Body: bytewise, BodyLength: int64(len(body))}
}

func withCredentials(credentials string, connection uint64) message.Request {
	return message.Request{Method: "GET", Header: message.Header{{Name: "authorization", Value: credentials}}, Connection: connection}
}

func TestAConnectionThatMayCarryAnotherUsersBytesIsNotReused(t *testing.T) {
	plain, head := message.Request{Method: "GET"}, message.Request{Method: "HEAD"}

	for name, test := range map[string]struct {
		request  message.Request
		response string
		reused   bool
	}{
		"a POST":                  {withBody("POST", "a=b"), emptyOK, true},
		"a request inside a POST": {withBody("POST", "GET /mine HTTP/1.1\r\n\r\n"), emptyOK, false},
		"a POST that was refused": {withBody("POST", "a=b"), "HTTP/1.1 405 No\r\nContent-Length: 0\r\n\r\n", false},
		"a GET with a body":       {withBody("GET", "a=b"), emptyOK, false},
		"HEAD of an empty body":   {head, emptyOK, true},
		"HEAD of a body":          {head, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n", false},
		"a 304":                   {plain, "HTTP/1.1 304 Same\r\n\r\n", true},
		"a 304 with a length":     {plain, "HTTP/1.1 304 Same\r\nContent-Length: 9\r\n\r\n", false},
		"a chunked 204":           {plain, "HTTP/1.1 204 None\r\nTransfer-Encoding: chunked\r\n\r\n", false},
		"a 103":                   {plain, "HTTP/1.1 103 Hints\r\n\r\n" + emptyOK, true},
		"a 103 with a length":     {plain, "HTTP/1.1 103 Hints\r\nContent-Length: 38\r\n\r\n" + emptyOK, false},
		"Basic credentials":       {withCredentials("Basic eDp5", 1), emptyOK, true},
		"NTLM credentials":        {withCredentials("NTLM abc", 1), emptyOK, false},
		"Negotiate credentials":   {withCredentials("negotiate abc", 1), emptyOK, false},
	} {
		set, _ := answering(t, test.response, false)
		if got := fetch(t, set, test.request); got != "" {
			t.Errorf("%s gave %q", name, got)
		}

		if reused := !set.servers[0].pool.isEmpty(); reused != test.reused {
			t.Errorf("after %s the connection is kept: %t", name, reused)
		}
	}
}

func TestALoginKeepsItsConnectionToItself(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		writer.WriteHeader(http.StatusUnauthorized)
		io.WriteString(writer, request.RemoteAddr)
	}))
	defer origin.Close()

	set, _ := startSet(t, conf.DefaultBackend("origin", origin.URL))
	first := fetch(t, set, withCredentials("NTLM one", 1))

	for _, other := range []message.Request{{Method: "GET", Connection: 1}, withCredentials("NTLM one", 2)} {
		if fetch(t, set, other) == first {
			t.Errorf("%+v took the connection of a login", other)
		}
	}

	if second := fetch(t, set, withCredentials("NTLM two", 1)); second != first {
		t.Errorf("the login moved from %s to %s", first, second)
	}
}

func TestARequestIsSentNoMoreOftenThanRetriesAllows(t *testing.T) {
	for _, test := range []struct {
		retries int
		answer  string
		want    int64
	}{{0, "", 1}, {1, "", 2}, {3, "", 4}, {3, "HTTP/1.1 200 OK\r\nno colon\r\n\r\n", 1}, {3, "HTTP/1.1 103 Hints\r\n\r\n", 1}} {
		var seen atomic.Int64

		origin := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
			if request.Method == http.MethodDelete {
				seen.Add(1)

				socket, _, _ := http.NewResponseController(writer).Hijack()
				io.WriteString(socket, test.answer)
				socket.Close()
			}
		}))
		defer origin.Close()

		settings := conf.DefaultBackend("origin", origin.URL)
		settings.Retries = test.retries
		set, _ := startSet(t, settings)

		// The first attempt is on a pooled connection.
		get(t, set)

		if got := fetch(t, set, message.Request{Method: "DELETE"}); got != "refused" || seen.Load() != test.want {
			t.Errorf("%+v: sent %d times, and gave %q", test, seen.Load(), got)
		}
	}
}

func TestABodyThatEndsWithTLSNeedsTheAlert(t *testing.T) {
	for alert, want := range map[bool]string{true: "ab", false: "cut"} {
		origin := httptest.NewTLSServer(http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
			socket, _, _ := http.NewResponseController(writer).Hijack()
			io.WriteString(socket, "HTTP/1.1 200 OK\r\n\r\nab")

			if !alert {
				socket = socket.(*tls.Conn).NetConn()
			}

			socket.Close()
		}))
		defer origin.Close()

		set, _ := startSet(t, conf.DefaultBackend("origin", origin.URL))
		set.servers[0].tls.InsecureSkipVerify = true

		if got := get(t, set); got != want {
			t.Errorf("with close_notify %t: got %q, want %q", alert, got, want)
		}
	}
}

func TestPooledConnectionsFollowTheName(t *testing.T) {
	set, counters := answering(t, emptyOK, false)
	get(t, set)

	for _, step := range []struct {
		address     string // "" for a lookup that fails
		connections int64
	}{{"127.0.0.1", 1}, {"", 1}, {"127.0.0.2", 2}} {
		set.servers[0].refreshAddresses(t.Context(), func(context.Context, string, string) ([]netip.Addr, error) {
			address, err := netip.ParseAddr(step.address)
			return []netip.Addr{address}, err
		})

		// The second request keeps the new connection, which is younger than the lookup.
		get(t, set)
		get(t, set)

		if got := counters.BackendConnections.Load(); got != step.connections {
			t.Errorf("after the name gave %q: %d connections, want %d", step.address, got, step.connections)
		}
	}
}

func TestAnOriginsHeadIsClaimedFromTheBudget(t *testing.T) {
	memory := budget.New(func() int64 { return 1 << 20 })

	for _, status := range []int{http.StatusOK, http.StatusEarlyHints} {
		set, _ := answering(t, fmt.Sprintf("HTTP/1.1 %d X\r\n%s\r\n", status, strings.Repeat("a:\r\n", 3000)), true)

		_, err := set.Fetch(t.Context(), &Request{Request: message.Request{Method: "GET", Host: "h", Target: "/", Budget: memory}})
		if !errors.Is(err, budget.ErrExhausted) || !errors.Is(err, ErrUnavailable) || memory.Used() != 0 {
			t.Errorf("status %d gave %v, and %d bytes stay claimed", status, err, memory.Used())
		}
	}

	if set, _ := answering(t, "HTTP/1.1 200 OK\r\n"+strings.Repeat("a:\r\n", maxHeadFields+1)+"\r\n", true); get(t, set) != "refused" {
		t.Error("a head with too many fields was accepted")
	}
}
