package vcl

import (
	"io/fs"
	"net/netip"
	"strings"
	"testing"
	"testing/fstest"

	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/policy"
)

// prelude takes one line, so that a test's own source starts on the second.
const prelude = `vcl 4.1; import std; import blob; import cookie; import directors; import xkey; import ykey; ` +
	`backend default { .host = "127.0.0.1"; }` + "\n"

// memoryFiles holds sources by their paths below /vcl.
type memoryFiles map[string]string

func (m memoryFiles) Read(path string) ([]byte, error) {
	content, found := m[strings.TrimPrefix(path, "/vcl/")]
	if !found {
		return nil, fs.ErrNotExist
	}

	return []byte(content), nil
}

func (m memoryFiles) Glob(pattern string) ([]string, error) {
	tree := fstest.MapFS{}
	for path := range m {
		tree["vcl/"+path] = new(fstest.MapFile)
	}

	paths, err := tree.Glob(strings.TrimPrefix(pattern, "/"))
	for i := range paths {
		paths[i] = "/" + paths[i]
	}

	return paths, err
}

// recorder is an invalidator that removes nothing.
type recorder struct {
	orders []string
}

func (r *recorder) Ban(expression string) error {
	r.orders = append(r.orders, expression)
	return nil
}

func (r *recorder) PurgeKey(key string, mode engine.PurgeMode) (int, error) {
	return r.PurgeTags([]string{key}, mode)
}

func (r *recorder) PurgeTags(tags []string, mode engine.PurgeMode) (int, error) {
	r.orders = append(r.orders, map[engine.PurgeMode]string{engine.Hard: "hard ", engine.Soft: "soft "}[mode]+strings.Join(tags, " "))
	return len(tags), nil
}

func setup(sources memoryFiles) (*conf.Config, Options) {
	config := conf.Default()
	config.Serve.VCL = "/vcl/main.vcl"

	return config, Options{Files: sources, Invalidator: new(recorder), Resolve: func(host string) []netip.Addr {
		if host == "localhost" {
			return []netip.Addr{netip.IPv6Loopback(), netip.MustParseAddr("127.0.0.1")}
		}

		return nil
	}}
}

func load(t *testing.T, source string) *Program {
	t.Helper()

	p, err := Load(setup(memoryFiles{"main.vcl": prelude + source}))
	if err != nil {
		t.Fatal(err)
	}

	return p
}

// newClient returns a GET of /page?b=2&a=1 on example.com, with the fields "Name: value".
func newClient(fields ...string) *policy.Client {
	peer := netip.MustParseAddr("127.0.0.9")
	request := &message.Request{Method: "GET", Scheme: "http", Host: "example.com", Target: "/page?b=2&a=1", Protocol: "HTTP/1.1", Peer: peer, Client: peer}

	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		request.Header.Add(name, value)
	}

	client := new(policy.Client)
	client.Reset(request)

	return client
}

// result runs vcl_recv, and returns what it has left in req.http.Result, or why it failed.
func result(p *Program, client *policy.Client) string {
	if p.Recv(client) == policy.Fail {
		return "failure: " + client.Fault.Error()
	}

	return client.Request.Header.Get("Result")
}
