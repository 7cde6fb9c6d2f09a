package proxy_test

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// flood is many clients that each make the server hold as much as they can.
type flood struct {
	name    string
	clients int
	secure  bool   // they connect to the TLS listener
	alpn    string // if set, they finish a handshake with this protocol
	send    func(client int) string
}

func request(target, fields string) func(int) string {
	return func(client int) string {
		return fmt.Sprintf("%s HTTP/1.1\r\nHost: h\r\n%s", strings.ReplaceAll(target, "{n}", fmt.Sprint(client)), fields)
	}
}

// streams opens as many HTTP/2 streams as a connection may have, with no window for the responses.
func streams(method, path string, fields, bodySize int, finished bool) func(int) string {
	return func(client int) string {
		var block bytes.Buffer

		output := bytes.NewBufferString(http2.ClientPreface)
		framer, encoder := http2.NewFramer(output, nil), hpack.NewEncoder(&block)
		framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize})

		for id := uint32(1); id < 256 && (finished || id == 1); id += 2 {
			block.Reset()

			target := strings.ReplaceAll(path, "{n}", fmt.Sprint(client, "-", id))
			for _, field := range [][2]string{{":method", method}, {":scheme", "http"}, {":authority", "h"}, {":path", target}} {
				encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]})
			}

			for range fields {
				encoder.WriteField(hpack.HeaderField{Name: "a", Value: "b"})
			}

			framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndStream: bodySize == 0, EndHeaders: finished})

			if bodySize > 0 {
				framer.WriteData(id, false, make([]byte, bodySize))
			}
		}

		return output.String()
	}
}

func floods() []flood {
	text := func(text string) func(int) string { return func(int) string { return text } }
	fields, long := strings.Repeat("a:\r\n", 990), "X: "+strings.Repeat("x", 60_000)+"\r\n"

	return []flood{
		{name: "idle", clients: 5000, send: request("GET /hit", "\r\n")},
		{name: "idle TLS", clients: 2000, secure: true, alpn: "http/1.1", send: request("GET /hit", "\r\n")},
		{name: "idle HTTP2", clients: 1000, secure: true, alpn: "h2", send: text(http2.ClientPreface + "\x00\x00\x00\x04\x00\x00\x00\x00\x00")},
		{name: "unfinished handshakes", clients: 3000, secure: true, send: text("\x16\x03\x01\x40\x00\x01\x00\xff\x00" + long[:16_000])},
		{name: "unfinished heads", clients: 5000, send: request("GET /", "")},
		{name: "unfinished long heads", clients: 2000, send: request("GET /", long)},
		{name: "many fields", clients: 1000, send: request("GET /slow?{n}", fields+"\r\n")},
		{name: "many fields in general", clients: 1000, send: request("DELETE /slow", fields+"\r\n")},
		{name: "long heads", clients: 1000, send: request("GET /slow?{n}", long+"\r\n")},
		{name: "misses", clients: 5000, send: request("GET /slow?{n}", "\r\n")},
		{name: "one miss for all", clients: 5000, send: request("GET /slow", "\r\n")},
		{name: "uploads", clients: 3000, send: request("POST /slow", "Content-Length: 1000000\r\n\r\n"+long)},
		{name: "tunnels", clients: 3000, send: request("GET /tunnel", "Connection: upgrade\r\nUpgrade: echo\r\n\r\n"+long)},
		{name: "unread hits", clients: 5000, send: request("GET /large", "\r\n")},
		{name: "origin's fields", clients: 500, send: request("GET /fields?{n}", "\r\n")},
		{name: "origin's interim fields", clients: 500, send: request("GET /interim?{n}", "\r\n")},
		{name: "HTTP2 misses", clients: 300, send: streams("GET", "/slow?{n}", 0, 0, true)},
		{name: "HTTP2 unread hits", clients: 300, send: streams("GET", "/hit", 0, 0, true)},
		{name: "HTTP2 many fields", clients: 100, send: streams("GET", "/slow?{n}", 990, 0, true)},
		{name: "HTTP2 uploads", clients: 300, send: streams("POST", "/slow", 0, 2000, true)},
		{name: "HTTP2 unfinished heads", clients: 1000, send: streams("GET", "/", 1900, 0, false)},
	}
}

// floodOrigin holds most requests until the cache leaves.
func floodOrigin(writer http.ResponseWriter, request *http.Request) {
	writer.Header().Set("Cache-Control", "max-age=600")

	switch request.URL.Path {
	case "/hit", "/miss":
		io.WriteString(writer, "small")
	case "/large":
		writer.Header().Set("Content-Length", "1000000")
		writer.Write(make([]byte, 1_000_000))
	default:
		socket, _, _ := http.NewResponseController(writer).Hijack()
		defer socket.Close()

		fields := strings.Repeat("a: "+strings.Repeat("b", 50)+"\r\n", 4000)

		io.WriteString(socket, map[string]string{
			"/tunnel":  "HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: echo\r\n\r\n",
			"/fields":  "HTTP/1.1 200 OK\r\nContent-Length: 1\r\n" + fields + "\r\n",
			"/interim": "HTTP/1.1 103 Hints\r\n" + fields + "\r\n",
		}[request.URL.Path])
		io.Copy(io.Discard, socket)
	}
}

// open leaves the flood's connections open. The server may refuse any of them.
func (f flood) open(t testing.TB, address string) {
	// With small segments and a small window, unread responses do not fill the kernel's memory.
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) {
			syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, 1400)
			syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 4<<10)
		})
	}}

	for client := range f.clients {
		socket, err := dialer.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}

		t.Cleanup(func() { socket.Close() })
		socket.SetDeadline(time.Now().Add(5 * time.Second))

		stream := socket
		if f.alpn != "" {
			stream = tls.Client(socket, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{f.alpn}})
		}

		io.WriteString(stream, f.send(client))
	}
}

// statusOf makes an ordinary request on a new connection. It returns 0 for no answer.
func statusOf(address, path string) int {
	socket, err := net.Dial("tcp", address)
	if err != nil {
		return 0
	}
	defer socket.Close()

	socket.SetDeadline(time.Now().Add(5 * time.Second))
	io.WriteString(socket, request("GET "+path, "\r\n")(0))

	response, err := http.ReadResponse(bufio.NewReader(socket), nil)
	if err != nil {
		return 0
	}

	io.Copy(io.Discard, response.Body)

	return response.StatusCode
}

// BenchmarkFloods reports the peak memory of the real binary at a target of 64m,
// and the status that a new client gets meanwhile. Run it with -benchtime 1x.
func BenchmarkFloods(b *testing.B) {
	folder := b.TempDir()

	for _, command := range []string{
		"go build -o " + folder + "/mse mse",
		"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=h -keyout " + folder + "/key -out " + folder + "/cert",
	} {
		if output, err := exec.Command("sh", "-c", command).CombinedOutput(); err != nil {
			b.Fatalf("%s: %v\n%s", command, err, output)
		}
	}

	for _, f := range floods() {
		b.Run(f.name, func(b *testing.B) {
			process, plain, secure := startBinary(b, folder)
			statusOf(plain, "/hit")
			statusOf(plain, "/large")

			f.open(b, map[bool]string{false: plain, true: secure}[f.secure])
			time.Sleep(time.Second)

			b.ReportMetric(float64(statusOf(plain, "/hit")), "hit-status")
			b.ReportMetric(float64(statusOf(plain, "/miss")), "miss-status")

			var peakKiB float64

			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid))
			_, peak, _ := strings.Cut(string(status), "VmHWM:")
			fmt.Sscan(peak, &peakKiB)

			b.ReportMetric(peakKiB/1024, "peak-MiB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func startBinary(b *testing.B, folder string) (process *os.Process, plain, secure string) {
	origin := httptest.NewServer(http.HandlerFunc(floodOrigin))
	b.Cleanup(origin.Close)

	config := filepath.Join(folder, "mse.toml")
	os.WriteFile(config, fmt.Appendf(nil, `
		backends = [{ id = "origin", url = %q }]
		env.memory_target = "64m"
		serve = { listen = "127.0.0.1:0", tls_listen = "127.0.0.1:0", tls_cert = "cert", tls_key = "key" }`, origin.URL), 0o600)

	server := exec.Command(filepath.Join(folder, "mse"), "serve", "-c", config)
	log, _ := server.StderrPipe()

	if err := server.Start(); err != nil {
		b.Fatal(err)
	}

	b.Cleanup(func() {
		server.Process.Kill()
		server.Wait()
	})

	line, _ := bufio.NewReader(log).ReadString('\n')
	go io.Copy(io.Discard, log)

	addresses := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindAllString(line, 2)
	if len(addresses) < 2 {
		b.Fatalf("the server said %q", line)
	}

	return server.Process, addresses[0], addresses[1]
}

func TestFloodsAreRefusedAndLeaveRoomForHits(t *testing.T) {
	// The smallest target fills with a tenth of the clients.
	const target, shareOfClients = 32 << 20, 10

	for _, f := range floods() {
		// Quiet connections are closed instead of refused, and the cache counts no refused waiters.
		if f.secure || f.name == "idle" || f.name == "one miss for all" {
			continue
		}

		t.Run(f.name, func(t *testing.T) {
			server := startWithin(t, target, floodOrigin, "")
			address := server.Addresses()[0]

			// The context has ended by then, so the stop does not wait for the flood.
			t.Cleanup(func() { server.Shutdown(t.Context()) })

			statusOf(address, "/hit")
			statusOf(address, "/large")

			f.clients /= shareOfClients
			f.open(t, address)

			eventually(t, "something is refused", func() bool { return counterOf(server, "s_overload") > 0 })
			eventually(t, "a hit is served", func() bool { return statusOf(address, "/hit") == http.StatusOK })
		})
	}
}

func TestClaimedMemoryComesBack(t *testing.T) {
	server := start(t, floodOrigin, "")

	t.Run("clients", func(t *testing.T) {
		for _, f := range floods() {
			f.clients = 3
			f.open(t, server.Addresses()[0])
		}

		eventually(t, "a tunnel is open", func() bool { return counterOf(server, "s_pipe") > 0 })
	})

	server.Shutdown(t.Context())
	eventually(t, "nothing is claimed", func() bool { return server.ClaimedMemory() == 0 })
}
