package backend

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/semantics"
)

func responseWith(status int, lines string) *Response {
	header, _ := parseFields(strings.ReplaceAll(lines, "|", "\n")+"\n", false)
	now := time.Now()

	return &Response{Response: semantics.Response{Status: status, Header: header, Sent: now, Received: now}}
}

func TestATargetIsFreshNoLongerThanItsRedirect(t *testing.T) {
	heuristics := semantics.Heuristics{Min: time.Minute, Max: time.Hour}

	for _, example := range []struct {
		redirect, target string
		seconds          time.Duration
	}{
		{"X: 1", "Cache-Control: max-age=60", 60},
		{"X: 1", "Cache-Control: max-age=9999999", 3600},
		{"X: 1", "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT", 3600},
		{"Cache-Control: max-age=60", "Cache-Control: max-age=10", 10},
		{"Cache-Control: max-age=60|Age: 20", "Cache-Control: max-age=9000|Age: 5000", 40},
		{"Cache-Control: max-age=60", "Cache-Control: max-age=9000|Age: 8990", 10},
		{"Cache-Control: max-age=60", "Cache-Control: max-age=5, s-maxage=9000", 60},
		{"Cache-Control: max-age=60", "Cache-Control: no-store|CDN-Cache-Control: max-age=9000", 60},
		{"Cache-Control: max-age=60", "Surrogate-Control: max-age=9000+30;mse", 60},
		{"Cache-Control: max-age=60", "Expires: Fri, 01 Jan 2100 00:00:00 GMT", 60},
		{"Cache-Control: max-age=60", "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT", 60},
		{"Cache-Control: max-age=60", `ETag: "a"`, 0},
		{"Cache-Control: no-cache", "Cache-Control: max-age=9000", 0},
		{"Expires: 0", "Cache-Control: max-age=9000", 0},
	} {
		for _, status := range []int{http.StatusOK, http.StatusPartialContent} {
			var inherited inheritance

			final := responseWith(status, example.target)
			inherited.add(new(Request), responseWith(http.StatusFound, example.redirect), true)
			inherited.applyTo(final, false, heuristics)

			if said := assessAsWhole(final.Response, heuristics); said.Lifetime-said.Age != example.seconds*time.Second {
				t.Errorf("%+v: the %d has %v", example, status, final.Header)
			}
		}
	}
}

func TestARedirectIsResolvedAgainstThePathOfTheBackend(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		if request.URL.Path == "/base/" {
			writer.Header().Set("Location", "a b?c=d#e")
			writer.WriteHeader(http.StatusFound)
		}

		fmt.Fprint(writer, request.Host, request.RequestURI)
	}))
	defer origin.Close()

	for host, want := range map[string]string{"127.0.0.1": "inner/base/a%20b?c=d", "inner": "inner/base/a%20b?c=d", "other": "inner/base/"} {
		settings := conf.DefaultBackend("origin", origin.URL+"/base")
		settings.HostHeader, settings.FollowRedirects = "inner", []conf.HostPattern{{Host: host}}
		set, _ := startSet(t, settings)

		if got := fetch(t, set, message.Request{Method: "GET"}); got != want {
			t.Errorf("with %s listed, got %q, want %q", host, got, want)
		}
	}
}

func TestOnlyRecentTargetsKeepAPool(t *testing.T) {
	table := targetTable{backend: new(server)}
	target := func(number int) *server {
		return table.get(&url.URL{Scheme: "http", Host: fmt.Sprint("host", number, ".test")})
	}

	busy, forgotten := target(0), target(1)

	for number := range 3 * maxTargets {
		if target(2 + number); target(0) != busy {
			t.Fatal("a busy target lost its pool")
		}
	}

	if len(table.servers) != maxTargets || !forgotten.pool.closed.Load() {
		t.Errorf("%d pools are kept; the oldest is closed: %v", len(table.servers), forgotten.pool.closed.Load())
	}
}
