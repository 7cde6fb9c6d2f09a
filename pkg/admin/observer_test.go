package admin

import (
	"context"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mse/internal/observe"
	"mse/pkg/conf"
)

// flood is a node whose log never pauses. Each entry is larger than a socket's buffer.
type flood struct {
	recorder
	Observer
}

func (f flood) WatchLog(observe.LogRequest) (observe.LogFeed, error) { return f, nil }
func (f flood) Close()                                               { f.calls <- "close" }

func (f flood) Next(context.Context) ([]observe.LogEntry, error) {
	f.calls <- "next"

	return []observe.LogEntry{{Warning: strings.Repeat("x", 8<<20)}}, nil
}

func TestAWatcherThatDoesNotReadHoldsUpNoShutdown(t *testing.T) {
	settings, node := conf.Serve{Admin: filepath.Join(t.TempDir(), "admin.sock")}, flood{recorder: newRecorder()}
	server := must(start(t, settings, node))

	stream := must(must(ClientFor(settings)).WatchLog(t.Context(), observe.LogRequest{}))
	defer stream.Close()

	<-node.calls

	began := time.Now()
	if err := server.Close(); err != nil || time.Since(began) >= closeTimeout {
		t.Errorf("Close waited for the watcher until its own timeout: %v", err)
	}

	if call := <-node.calls; call != "close" {
		t.Errorf("the feed got %q", call)
	}
}
