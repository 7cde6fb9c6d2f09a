package proxy_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"
)

const busySettings = `
	access_log = "access.log"
	[[rules]]
	on = "request"
	when = 'req.path startsWith "/admin" && !client.within("10.0.0.0/8") || req.cookie("session") != ""'
	pass = true
	[[rules]]
	on = "deliver"
	remove_headers = "Server"
	set_headers = { X-Store = 'mse.get_location("STORE")', X-Fingerprint = 'mse.server_fingerprint()' }`

var kibibyte = strings.Repeat("x", 1021) + "end"

func staticOrigin(writer http.ResponseWriter, request *http.Request) {
	writer.Header().Set("Cache-Control", "max-age=86400")
	writer.Header().Set("Vary", "Accept-Language")
	writer.Header().Set("ETag", `"a"`)
	http.ServeContent(writer, request, "page.html", time.Unix(1e9, 0), strings.NewReader(kibibyte))
}

// asker returns a function that makes one request, and allocates nothing itself.
func asker(t testing.TB, socket net.Conn) func() {
	request := []byte("GET /page HTTP/1.1\r\nHost: example.com\r\nAccept-Language: en, de\r\nCookie: a=b\r\nConnection: keep-alive\r\n\r\n")
	response := make([]byte, 4096)

	return func() {
		socket.Write(request)

		for size := 0; !bytes.HasSuffix(response[:size], []byte("xend")); {
			n, err := socket.Read(response[size:])
			if size += n; err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestAHitAllocatesNothing(t *testing.T) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop their items")
	}

	for _, settings := range []string{"", busySettings, vclSetting(t, shopVCL)} {
		ask := asker(t, dial(t, start(t, staticOrigin, settings)))

		if allocations := testing.AllocsPerRun(2000, ask); allocations > 0 {
			t.Errorf("%v allocations a hit with the settings %q", allocations, settings)
		}
	}
}

func BenchmarkHit(b *testing.B) {
	for name, settings := range map[string]string{"plain": "", "rules and log": busySettings, "vcl": vclSetting(b, shopVCL)} {
		b.Run(name, func(b *testing.B) {
			ask := asker(b, dial(b, start(b, staticOrigin, settings)))
			b.ReportAllocs()

			for b.Loop() {
				ask()
			}
		})
	}
}

// FuzzPathsGiveTheSameResponse sends a request once as it is, and once with a
// bare line feed, which only net/http accepts.
func FuzzPathsGiveTheSameResponse(f *testing.F) {
	for _, fields := range []string{
		"Accept: */*", "Range: bytes=5-9", "Range: bytes=5000-", `If-None-Match: W/"a"`, `If-Match: "b"`,
		"accept-encoding: gzip", "If-Modified-Since: Sun, 09 Sep 2001 01:46:40 GMT", "Range: bytes=1-\r\nIf-Range: \"b\"",
		"Cache-Control: no-cache", "Authorization: x", "Connection: close", "X : y",
	} {
		f.Add(false, fields)
		f.Add(true, fields)
	}

	server := start(f, staticOrigin, "gzip_types = 'text/*'\n"+busySettings)

	f.Fuzz(func(t *testing.T, head bool, fields string) {
		if lower := strings.ToLower(fields); strings.Contains(lower, "content-length") || strings.Contains(lower, "chunked") {
			t.Skip("the server would wait for a body")
		}

		method := http.MethodGet
		if head {
			method = http.MethodHead
		}

		ask := func(lineEnd string) string {
			socket := dial(t, server)
			defer socket.Close()

			fmt.Fprintf(socket, "%s /page HTTP/1.1%sHost: h\r\n%s\r\n\r\n", method, lineEnd, fields)

			return describe(http.ReadResponse(bufio.NewReader(socket), &http.Request{Method: method}))
		}

		ask("\r\n")

		if narrow, general := ask("\r\n"), ask("\n"); narrow != general {
			t.Errorf("for %q\n narrow: %s\ngeneral: %s", fields, narrow, general)
		}
	})
}

// describe leaves out what changes with time or by chance.
func describe(response *http.Response, err error) string {
	if err != nil {
		return err.Error()
	}

	body, err := io.ReadAll(response.Body)
	response.Header.Del("Date")
	response.Header.Del("Age")

	text := fmt.Sprint(response.StatusCode, response.Header, response.Close, string(body), err)
	if _, boundary, found := strings.Cut(response.Header.Get("Content-Type"), "boundary="); found {
		return strings.ReplaceAll(text, boundary, "")
	}

	return text
}
