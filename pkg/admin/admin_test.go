package admin

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
)

// recorder is a node that notes what it is told.
type recorder struct {
	calls chan string
}

func newRecorder() recorder { return recorder{make(chan string, 16)} }

func (r recorder) note(call ...any) error {
	r.calls <- strings.TrimSpace(fmt.Sprintln(call...))

	return nil
}

func (r recorder) Purge(url string, mode engine.PurgeMode) (int, error) {
	return 2, r.note("purge", url, mode == engine.Soft)
}

func (r recorder) PurgeTags(tags []string, mode engine.PurgeMode) (int, error) {
	return 3, r.note("tags", tags, mode == engine.Soft)
}

func (r recorder) Ban(expression string) error                { return r.note("ban", expression) }
func (r recorder) Offline(id string) error                    { return r.note("offline", id) }
func (r recorder) Online(id string) error                     { return fmt.Errorf("%w %s", conf.ErrUnknownDevice, id) }
func (r recorder) Reset(id string) error                      { return r.note("reset", id) }
func (r recorder) SetMemoryTarget(to conf.MemoryTarget) error { return r.note("set", to) }
func (r recorder) Reload() ([]string, error)                  { return []string{"careful"}, r.note("reload") }
func (r recorder) Occupancy(cells int) []engine.StoreMap {
	return []engine.StoreMap{{Store: "b.s", Size: 9, Fill: make([]float64, cells)}}
}

func (r recorder) Devices() []engine.DeviceStatus {
	return []engine.DeviceStatus{{ID: "a", Kind: "book"}, {ID: "b", Kind: "book", Online: true}, {ID: "b.s", Kind: "store"}}
}

func (r recorder) Status() Status {
	return Status{Version: "1", Devices: r.Devices(), Backends: []Backend{{ID: "origin"}}}
}

func (r recorder) Counters() []counter.Sample {
	var samples []counter.Sample

	for _, definition := range counter.Definitions() {
		sample := counter.Sample{Definition: definition, Value: 7}
		if definition.Family == "MSE4_STORE" {
			sample.Scope = counter.Scope{Book: "b", Store: "s"}
		}

		samples = append(samples, sample)
	}

	return samples
}

func (r recorder) Latencies() []counter.Distribution {
	return []counter.Distribution{new(counter.Histogram).Read("request_duration_seconds", "Time taken", "hit")}
}

func start(t *testing.T, settings conf.Serve, node Node) (*Server, error) {
	server, err := Start(settings, node, slog.New(slog.DiscardHandler))
	if err == nil {
		t.Cleanup(func() { server.Close() })
	}

	return server, err
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}

	return value
}

func TestEveryRequestReachesTheNode(t *testing.T) {
	// The path is longer than a socket's name may be.
	folder := filepath.Join(t.TempDir(), strings.Repeat("deep", 30))
	if err := os.Mkdir(folder, 0o700); err != nil {
		t.Fatal(err)
	}

	settings, node, ctx := conf.Serve{Admin: filepath.Join(folder, "admin.sock")}, newRecorder(), t.Context()
	server := must(start(t, settings, node))
	client := must(ClientFor(settings))

	if mode := must(os.Stat(settings.Admin)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the socket has mode %o", mode)
	}

	results := fmt.Sprintln(
		must(client.Purge(ctx, "/a", engine.Soft)), must(client.PurgeTags(ctx, []string{"x", "y"}, engine.Hard)),
		must(client.Ban(ctx, "obj.status == 404")), client.Offline(ctx, "b"), client.Reset(ctx, "b.s"),
		client.SetMemoryTarget(ctx, conf.MemoryTarget{Percent: 12.5}), must(client.Reload(ctx)), must(client.Occupancy(ctx, 2)))
	if want := "{2 [a]} {3 [a]} {[a]} <nil> <nil> <nil> [careful] [{b.s 9 [0 0]}]\n"; results != want {
		t.Errorf("got %s", results)
	}

	for _, want := range []string{"purge /a true", "tags [x y] false", "ban obj.status == 404", "offline b", "reset b.s", "set 12.5%", "reload"} {
		if got := <-node.calls; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}

	if !reflect.DeepEqual(must(client.Counters(ctx)), node.Counters()) || !reflect.DeepEqual(must(client.Status(ctx)), node.Status()) {
		t.Error("the counters or the status changed on the way")
	}

	if err := client.Online(ctx, "x"); !errors.Is(err, conf.ErrUnknownDevice) || err.Error() != settings.Admin+": unknown device x" {
		t.Errorf("got %v", err)
	}

	server.Close()

	if _, err := client.Status(ctx); !errors.Is(err, ErrNotRunning) {
		t.Errorf("after Close: %v", err)
	}
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	settings := conf.Serve{Admin: filepath.Join(t.TempDir(), "s")}

	stale := must(net.Listen("unix", settings.Admin)).(*net.UnixListener)
	stale.SetUnlinkOnClose(false)
	stale.Close()

	server := must(start(t, settings, newRecorder()))

	if _, err := start(t, settings, newRecorder()); err == nil || !strings.Contains(err.Error(), "another server") {
		t.Errorf("a live socket: %v", err)
	}

	server.Close()
	must(os.OpenFile(settings.Admin, os.O_CREATE|os.O_EXCL, 0o600)).Close()

	if _, err := start(t, settings, newRecorder()); err == nil || !strings.Contains(err.Error(), "not a socket") {
		t.Errorf("a file: %v", err)
	}
}

func TestTCPNeedsTheToken(t *testing.T) {
	tokenFile := filepath.Join(t.TempDir(), "token")
	write := func(token string) {
		if err := os.WriteFile(tokenFile, []byte(token), 0o600); err != nil {
			t.Fatal(err)
		}
	}

	write(" \n")

	for _, file := range []string{"", tokenFile, tokenFile + ".absent"} {
		if _, err := start(t, conf.Serve{Admin: "127.0.0.1:0", AdminTokenFile: file}, newRecorder()); err == nil {
			t.Errorf("started with the token file %q", file)
		}
	}

	mux := http.NewServeMux()
	api{node: newRecorder(), logger: slog.New(slog.DiscardHandler)}.register(mux)

	server := httptest.NewServer(requireToken(tokenFile, slog.New(slog.DiscardHandler), mux))
	defer server.Close()

	for _, test := range []struct {
		inFile, offered string
		accepted        bool
	}{
		{"", "", false}, {"secret\r\n", "", false}, {"secret\r\n", "secre", false}, {"secret\r\n", "secret", true},
		{"next", "secret", false}, {"next", "next", true},
	} {
		write(test.inFile)

		if err := NewClient(server.Listener.Addr().String(), test.offered).Offline(t.Context(), "b"); (err == nil) != test.accepted {
			t.Errorf("%+v: %v", test, err)
		}
	}
}

func TestDoubtfulRequestsChangeNothing(t *testing.T) {
	node, mux := newRecorder(), http.NewServeMux()
	api{node: node, logger: slog.New(slog.DiscardHandler)}.register(mux)

	for _, test := range []struct{ path, body string }{
		{purgePath, ``},
		{purgePath, `{"url": "/a", "sofft": true}`},
		{purgePath, `{"url": "/a", "tags": ["b"]}`},
		{purgePath, `{"tags": [""]}`},
		{purgePath, `{"url": "/a"} {"url": "/b"}`},
		{purgePath, `{"url": "` + strings.Repeat("a", maxRequestBytes) + `"}`},
		{banPath, `{"expression": " "}`},
		{resetPath, `{}`},
		{setPath, `{"memory_target": "1k"}`},
	} {
		response := httptest.NewRecorder()
		mux.ServeHTTP(response, httptest.NewRequest(http.MethodPost, test.path, strings.NewReader(test.body)))

		if response.Code != http.StatusBadRequest || len(node.calls) > 0 {
			t.Errorf("%s %.40s: status %d, %d calls", test.path, test.body, response.Code, len(node.calls))
		}
	}
}

func TestAnotherServersSuccessIsNotOurs(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "{}") }))
	defer origin.Close()

	_, err := NewClient(origin.Listener.Addr().String(), "token").Ban(t.Context(), "true")
	if err == nil || !strings.Contains(err.Error(), "not the admin address") {
		t.Errorf("got %v", err)
	}
}

func TestMetricsAndHealth(t *testing.T) {
	server := &Server{node: newRecorder()}

	ask := func(method, path string) (int, string) {
		response := httptest.NewRecorder()
		server.readOnlyHandler().ServeHTTP(response, httptest.NewRequest(method, path, nil))

		return response.Code, response.Body.String()
	}

	_, metrics := ask(http.MethodGet, "/metrics")

	if problems, err := promlint.New(strings.NewReader(metrics)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%v %v", problems, err)
	}

	for _, want := range []string{
		`mse_cache_hit_total 7`,
		`mse_uptime_seconds 7`,
		`mse_store_checksum_failure_total{book="b",store="s"} 7`,
		`mse_backend_healthy{backend="origin"} 0`,
		`mse_request_duration_seconds_bucket{outcome="hit",le="0.001"} 0`,
	} {
		if !strings.Contains(metrics, "\n"+want+"\n") {
			t.Errorf("no %s in\n%.300s", want, metrics)
		}
	}

	if status, _ := ask(http.MethodPost, purgePath); status != http.StatusNotFound {
		t.Errorf("the read-only address answers a purge with %d", status)
	}

	if status, body := ask(http.MethodGet, "/healthz"); status != http.StatusOK || body != "ok\nbook a is offline\nstore b.s is offline\n" {
		t.Errorf("got %d %q", status, body)
	}

	server.Drain()

	if status, _ := ask(http.MethodGet, "/healthz"); status != http.StatusServiceUnavailable {
		t.Errorf("got %d while draining", status)
	}
}
