package compile

import (
	"cmp"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"mse/pkg/conf"
	"mse/pkg/proxy/internal/backend"
	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/lang"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

// Attribute is an attribute of a backend or a probe.
type Attribute struct {
	Type    lang.Type
	Meaning string
}

// The types that only attributes have.
const (
	probeType lang.Type = "PROBE"
	linesType lang.Type = "STRINGS"
)

// BackendAttributes has the attributes of a backend.
var BackendAttributes = map[string]Attribute{
	"host":                  {lang.String, "A name or an address, with or without a port. A name is resolved when it is used, and followed when it moves."},
	"port":                  {lang.String, "A number or a service; 80 by default."},
	"path":                  {lang.String, "A Unix socket, in place of host and port."},
	"host_header":           {lang.String, "The Host of probes, and of requests that have none."},
	"ssl":                   {lang.Bool, "Speak TLS, and verify the certificate for host. The port is then 443 by default."},
	"connect_timeout":       {lang.Duration, "3.5s by default."},
	"first_byte_timeout":    {lang.Duration, "60s by default."},
	"between_bytes_timeout": {lang.Duration, "60s by default."},
	"max_connections":       {lang.Int, "A fetch beyond this many fails at once. By default the limit follows memory_target, and a fetch waits."},
	"probe":                 {probeType, "The name of a probe, or its attributes in braces. The probe named default serves every backend that has none."},
}

// ProbeAttributes has the attributes of a probe.
var ProbeAttributes = map[string]Attribute{
	"url":               {lang.String, "What to GET; / by default."},
	"request":           {linesType, "The lines of a whole request, in place of url."},
	"expected_response": {lang.Int, "The status of a good response; 200 by default."},
	"timeout":           {lang.Duration, "2s by default."},
	"interval":          {lang.Duration, "5s by default."},
	"window":            {lang.Int, "How many of the latest results count, up to 64; 8 by default."},
	"threshold":         {lang.Int, "How many of those must be good; 3 by default."},
	"initial":           {lang.Int, "How many count as good at the start. By default it is one less than threshold, and the backend is used until its first result."},
}

func (c *compiler) declareBackends() {
	c.program.Backends = map[string]task.Backend{}

	for _, configured := range c.input.Configured {
		server := &task.Server{ID: configured.ID, HostHeader: cmp.Or(configured.HostHeader, "localhost"), Health: c.input.Health}
		c.symbols[kindBackend.key(configured.ID)] = &symbol{name: syntax.Name{Text: configured.ID}, kind: kindBackend, used: true, value: lang.BackendConstant(server)}
		c.program.Backends[configured.ID] = server
	}

	for i, defined := range c.input.File.Probes {
		c.declare(defined.Name, kindProbe).probe = &c.input.File.Probes[i]
		c.probe(&defined, "")
	}

	var names []string

	for _, defined := range c.input.File.Backends {
		var server task.Backend
		if !defined.None {
			server = c.backend(&defined)
		}

		c.declare(defined.Name, kindBackend).value = lang.BackendConstant(server)
		c.program.Backends[defined.Name.Text] = server
		names = append(names, defined.Name.Text)
	}

	// The default is the backend of that name, or else the first.
	for _, name := range slices.Concat([]string{"default"}, names, []string{c.input.ConfiguredDefault}) {
		if declared := c.find(name, kindBackend); declared != nil {
			c.program.Default = declared.value.Backend(nil)
			return
		}
	}

	c.errorf(c.input.File.Start, `the program has no backend; declare one, or write "backend default none;"`)
}

func (c *compiler) backend(defined *syntax.Definition) *task.Server {
	a := c.readAttributes(defined, BackendAttributes)
	server := &task.Server{ID: defined.Name.Text, Health: c.input.Health}

	settings := conf.Backend{
		ID:                  server.ID,
		Weight:              1,
		Retries:             1,
		ConnectTimeout:      a.duration("connect_timeout", 3500*time.Millisecond),
		FirstByteTimeout:    a.duration("first_byte_timeout", time.Minute),
		BetweenBytesTimeout: a.duration("between_bytes_timeout", time.Minute),
		IdleTimeout:         time.Minute,
		MaxConnections:      a.number("max_connections", 0, 0, 1<<20),
	}

	switch {
	case a.has("host") == a.has("path"):
		c.errorf(defined.Name, "a backend needs either .host or .path")
	case a.has("path"):
		settings.URL, settings.Socket, server.HostHeader = "http://localhost", a.text("path", ""), "0.0.0.0"
		if !strings.HasPrefix(settings.Socket, "/") && !strings.HasPrefix(settings.Socket, "@") {
			c.errorf(a.written["path"], ".path must be absolute")
		}
	default:
		settings.URL = a.locate(server)
	}

	if server.HostHeader = a.text("host_header", server.HostHeader); message.CleanValue(server.HostHeader) != server.HostHeader {
		c.errorf(defined.Name, "%q cannot stand in a Host header", server.HostHeader)
	}

	definition := backend.Definition{Backend: settings, Literal: true}

	if probe := a.probe(); probe != nil {
		definition.Window = c.probe(probe, server.HostHeader)
	}

	c.output.Backends = append(c.output.Backends, definition)

	return server
}

// locate returns the URL for .host and .port, and tells the server its Host and address.
func (a *attributes) locate(server *task.Server) string {
	scheme := "http"
	if a.has("ssl") && a.values["ssl"].Bool(nil) {
		scheme = "https"
	}

	server.HostHeader = a.text("host", "")
	host, service := lang.SplitHost(server.HostHeader, a.text("port", scheme))

	port, known := lang.ParsePort(service)
	if !known {
		a.errorf(cmp.Or(a.written["port"], a.written["host"]), "%q is not a port", service)
	}

	if address, err := netip.ParseAddr(host); err == nil {
		server.Address = netip.AddrPortFrom(address, port)
	} else if host == "" || !httpguts.ValidHostHeader(host) || strings.ContainsAny(host, "$%:[]") {
		a.errorf(a.written["host"], "%q is neither a host name nor an address", host)
	}

	return scheme + "://" + net.JoinHostPort(host, strconv.Itoa(int(port)))
}

func (c *compiler) probe(defined *syntax.Definition, host string) *backend.WindowProbe {
	const maxWindow = 64

	a := c.readAttributes(defined, ProbeAttributes)

	probe := &backend.WindowProbe{
		Status:    a.number("expected_response", http.StatusOK, http.StatusContinue, 999),
		Timeout:   a.duration("timeout", 2*time.Second),
		Interval:  a.duration("interval", 5*time.Second),
		Threshold: a.number("threshold", 3, 0, maxWindow),
		Window:    8,
	}

	if a.has("threshold") {
		probe.Window = min(probe.Threshold+1, maxWindow)
	}

	probe.Window = a.number("window", probe.Window, probe.Threshold, maxWindow)
	probe.Initial = a.number("initial", max(0, probe.Threshold-1), 0, maxWindow)
	probe.TrustedAtFirst = !a.has("initial")

	url := a.text("url", "/")
	probe.Request = a.text("request", "GET "+url+" HTTP/1.1\r\nHost: "+host+"\r\nConnection: close\r\n") + "\r\n"

	switch {
	case a.has("url") && a.has("request"):
		c.errorf(a.written["request"], "a probe has either .url or .request")
	case url == "" || strings.ContainsAny(url, " \t\n"):
		c.errorf(a.written["url"], "%q is not a URL", url)
	}

	return probe
}
