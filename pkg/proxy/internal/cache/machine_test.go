package cache

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mse/pkg/conf"
	"mse/pkg/counter"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/accesslog"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// scripted is a policy that notes each step, and takes the actions queued for it.
type scripted struct {
	queued map[string][]policy.Action
	steps  []string
}

func (s *scripted) next(name string, client *policy.Client) policy.Action {
	s.steps = append(s.steps, name)

	if len(s.queued[name]) == 0 {
		return policy.Next
	}

	action := s.queued[name][0]
	s.queued[name] = s.queued[name][1:]
	client.Synthetic, client.Fault = policy.StatusPage(http.StatusTeapot), fmt.Errorf("a fault in %s", name)

	return action
}

func (s *scripted) Recv(c *policy.Client) policy.Action     { return s.next("recv", c) }
func (s *scripted) Hash(c *policy.Client) policy.Action     { return s.next("hash", c) }
func (s *scripted) Hit(c *policy.Client) policy.Action      { return s.next("hit", c) }
func (s *scripted) Miss(c *policy.Client) policy.Action     { return s.next("miss", c) }
func (s *scripted) Pass(c *policy.Client) policy.Action     { return s.next("pass", c) }
func (s *scripted) Pipe(c *policy.Client) policy.Action     { return s.next("pipe", c) }
func (s *scripted) Purge(c *policy.Client) policy.Action    { return s.next("purge", c) }
func (s *scripted) Deliver(c *policy.Client) policy.Action  { return s.next("deliver", c) }
func (s *scripted) Synth(c *policy.Client) policy.Action    { return s.next("synth", c) }
func (s *scripted) Transmit(c *policy.Client) policy.Action { return s.next("transmit", c) }

func (s *scripted) BackendFetch(f *policy.Fetch) policy.Action { return s.next("fetch", f.Client) }

func (s *scripted) BackendResponse(f *policy.Fetch) policy.Action {
	f.Treatment.Storable, f.Treatment.TTL = true, time.Hour

	return s.next("response", f.Client)
}

func (s *scripted) BackendError(f *policy.Fetch) policy.Action {
	f.Synthetic = policy.StatusPage(http.StatusGone)

	return s.next("error", f.Client)
}

// statusRecorder is a message.Responder that keeps only the status.
type statusRecorder int

func (*statusRecorder) Inform(int, message.Header)                    {}
func (r *statusRecorder) Begin(status int, _ message.Header, _ int64) { *r = statusRecorder(status) }
func (*statusRecorder) Send([][]byte) error                           { return nil }

func newTestCache(t *testing.T, steering policy.Policy) *Cache {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "body") }))
	t.Cleanup(origin.Close)

	text := fmt.Appendf(nil, "backends = [{ id = 'origin', url = %q }]\nenv.memory_target = '64m'", origin.URL)

	config, err := conf.Parse(filepath.Join(t.TempDir(), "mse.toml"), text)
	if err != nil {
		t.Fatal(err)
	}

	storage, err := engine.Open(config.Env, engine.Options{FixedMemory: true})
	if err != nil {
		t.Fatal(err)
	}

	t.Cleanup(func() { storage.Close() })

	logger, counters := slog.New(slog.DiscardHandler), new(counter.HTTP)

	backends, err := backend.NewSet(config, backend.Options{MaxConnections: 1, Counters: counters, Requests: new(counter.Striped), Logger: logger})
	if err != nil {
		t.Fatal(err)
	}

	c := New(storage, counters, accesslog.New(logger), logger)
	c.Configure(&Config{Serve: config.Serve, Policy: steering, Backends: backends})
	t.Cleanup(c.Wait)

	return c
}

func TestEachActionLeadsToItsStep(t *testing.T) {
	type queue = map[string][]policy.Action

	const fetched = "fetch response deliver transmit"

	always := func(action policy.Action) []policy.Action {
		return []policy.Action{action, action, action, action, action, action}
	}

	steering := new(scripted)
	c := newTestCache(t, steering)

	// The rows share one cache, and the backend has one connection, which each row must give back.
	for _, row := range []struct {
		target string
		queued queue
		steps  string
		status int
	}{
		{"/a", nil, "recv hash miss " + fetched, 200},
		{"/a", nil, "recv hash hit deliver transmit", 200},
		{"/a", queue{"recv": {policy.Pass}}, "recv hash pass " + fetched, 200},
		{"/a", queue{"recv": {policy.Pipe}}, "recv hash pipe " + fetched, 200},
		{"/a", queue{"hit": {policy.Pass}}, "recv hash hit pass " + fetched, 200},
		{"/a", queue{"recv": {policy.Synth}}, "recv synth transmit", 418},
		{"/a", queue{"deliver": {policy.Synth}}, "recv hash hit deliver synth transmit", 418},
		{"/a", queue{"transmit": {policy.Synth}}, "recv hash hit deliver transmit", 418},
		{"/a", queue{"deliver": {policy.Restart}}, "recv hash hit deliver recv hash hit deliver transmit", 200},
		{"/a", queue{"recv": always(policy.Restart)}, "recv recv recv recv recv synth transmit", 503},
		{"/a", queue{"hash": {policy.Fail}}, "recv hash synth transmit", 503},
		{"/a", queue{"recv": {policy.Purge}, "purge": {policy.Restart}}, "recv hash recv hash recv hash purge recv hash miss " + fetched, 200},
		{"/b", queue{"miss": {policy.Synth}}, "recv hash miss synth transmit", 418},
		{"/b", queue{"response": {policy.Retry}}, "recv hash miss fetch response " + fetched, 200},
		{"/c", queue{"response": always(policy.Retry)}, "recv hash miss" + strings.Repeat(" fetch response", 5) + " error deliver transmit", 410},
		{"/d", queue{"response": {policy.Abandon}}, "recv hash miss fetch response synth transmit", 503},
		{"/e", queue{"fetch": {policy.Error}}, "recv hash miss fetch error deliver transmit", 410},
		{"/f", queue{"response": {policy.Error}, "error": {policy.Retry}}, "recv hash miss fetch response error " + fetched, 200},
	} {
		*steering = scripted{queued: row.queued}

		var status statusRecorder

		request := &message.Request{Method: http.MethodGet, Scheme: "http", Host: "h", Target: row.target, Protocol: "HTTP/1.1"}
		if err := c.Serve(t.Context(), request, &status); err != nil {
			t.Fatal(err)
		}

		if steps := strings.Join(steering.steps, " "); steps != row.steps || int(status) != row.status {
			t.Errorf("%s: got %d after %q, want %d", row.steps, status, steps, row.status)
		}
	}
}
