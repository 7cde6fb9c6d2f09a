package proxy_test

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy"
)

// start runs a memory-only cache before an origin, with more TOML after its [serve] header.
func start(t testing.TB, origin http.HandlerFunc, settings string) *proxy.Server {
	return startWithin(t, 64<<20, origin, settings)
}

func startWithin(t testing.TB, memoryTarget int, origin http.HandlerFunc, settings string) *proxy.Server {
	return startWithBackend(t, memoryTarget, origin, "", settings)
}

// startWithBackend also takes TOML for the backend's table.
func startWithBackend(t testing.TB, memoryTarget int, origin http.HandlerFunc, backendSettings, settings string) *proxy.Server {
	backend := httptest.NewServer(origin)
	t.Cleanup(backend.Close)

	config, err := conf.Parse(filepath.Join(t.TempDir(), "mse.toml"), fmt.Appendf(nil, `
		env.memory_target = %d
		[[backends]]
		id = "origin"
		url = %q
		%s
		[serve]
		listen = "127.0.0.1:0"
		drain_timeout = "1s"
		%s`, memoryTarget, backend.URL, backendSettings, settings))
	if err != nil {
		t.Fatal(err)
	}

	logger := slog.New(slog.DiscardHandler)

	storage, err := engine.Open(config.Env, engine.Options{Logger: logger, CompileBan: proxy.CompileBan, FixedMemory: true})
	if err != nil {
		t.Fatal(err)
	}

	server, err := proxy.Start(config, storage, logger)
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() {
		server.Shutdown(context.Background())

		if err := storage.Close(); err != nil {
			t.Error(err)
		}
	})

	return server
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()

	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func counterOf(server *proxy.Server, name string) int64 {
	for _, sample := range server.Counters() {
		if sample.FullName() == "MAIN."+name {
			return sample.Value
		}
	}

	return 0
}

func dial(t testing.TB, server *proxy.Server) net.Conn {
	socket, err := net.Dial("tcp", server.Addresses()[0])
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { socket.Close() })
	socket.SetDeadline(time.Now().Add(time.Minute))

	return socket
}
