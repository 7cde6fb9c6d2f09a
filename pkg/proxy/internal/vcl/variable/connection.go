package variable

import (
	"cmp"
	"net/netip"
	"os"
	"sync"
	"time"

	"mse/pkg/proxy/internal/message"
	"mse/pkg/proxy/internal/vcl/syntax"
	"mse/pkg/proxy/internal/vcl/task"
)

var connectionVariables = []Variable{
	{
		Name: "client.ip", Read: task.BothSides,
		Meaning: "The client's address: the peer's, or the one that a trusted proxy gave in a PROXY header or X-Forwarded-For.",
		Access:  address(clientAddress),
	},
	{
		Name: "client.identity", Read: task.BothSides, Write: task.ClientSide,
		Meaning: "A name for the client, for a director to hash. It starts as client.ip.",
		Access: text(func(t *task.Task) string {
			if t.Req.Identity != "" {
				return t.Req.Identity
			}

			return t.Client.Text.Address(clientAddress(t).Addr())
		}).setsLine(func(t *task.Task, value string) { t.Req.Identity = value }),
	},
	{
		Name: "server.ip", Read: task.BothSides,
		Meaning: "The address that the client connected to, which a PROXY header may give.",
		Access:  address(func(t *task.Task) netip.AddrPort { return orAny(endpoints(t).Server) }),
	},
	{
		Name: "server.hostname", Read: task.Anywhere,
		Meaning: "The machine's host name.",
		Access:  text(func(*task.Task) string { return hostname() }),
	},
	{
		Name: "server.identity", Read: task.Anywhere,
		Meaning: "The same as server.hostname.",
		Access:  text(func(*task.Task) string { return hostname() }),
	},
	{
		Name: "remote.ip", Read: task.BothSides,
		Meaning: "The other end of the connection; 0.0.0.0 for a Unix socket.",
		Access:  address(func(t *task.Task) netip.AddrPort { return orAny(endpoints(t).Remote) }),
	},
	{
		Name: "local.ip", Read: task.BothSides,
		Meaning: "This end of the connection; 0.0.0.0 for a Unix socket.",
		Access:  address(func(t *task.Task) netip.AddrPort { return orAny(endpoints(t).Local) }),
	},
	{
		Name: "local.endpoint", Read: task.BothSides, Only: syntax.Version41,
		Meaning: "The address or path of the listener that took the connection.",
		Access:  text(func(t *task.Task) string { return endpoints(t).Listener }),
	},
	{
		Name: "local.socket", Read: task.BothSides, Only: syntax.Version41,
		Meaning: "The name of that listener: a0 for the first of listen, a1 for the next, and so on through tls_listen.",
		Access: text(func(t *task.Task) string {
			return t.Join("a", t.Client.Text.Number(int64(endpoints(t).ListenerIndex)))
		}),
	},
	{
		Name: "sess.xid", Read: task.BothSides, Only: syntax.Version41,
		Meaning: "A number that tells the connection from all others.",
		Access:  text(func(t *task.Task) string { return t.Client.Text.Number(int64(t.Client.Request.Connection)) }),
	},
	{
		Name: "now", Read: task.Anywhere,
		Meaning: "The time, which stands still within a subroutine.",
		Access:  moment(func(t *task.Task) time.Time { return t.Now() }),
	},
}

var hostname = sync.OnceValue(func() string {
	name, _ := os.Hostname()

	return cmp.Or(name, "localhost")
})

func endpoints(t *task.Task) message.Endpoints {
	if socket := t.Client.Request.Socket; socket != nil {
		return socket.Endpoints()
	}

	return message.Endpoints{}
}

func clientAddress(t *task.Task) netip.AddrPort {
	return orAny(netip.AddrPortFrom(t.Client.Request.Client, endpoints(t).Client.Port()))
}

func orAny(address netip.AddrPort) netip.AddrPort {
	if !address.IsValid() {
		return netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}

	return address
}
