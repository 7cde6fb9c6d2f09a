package h2

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"mse/pkg/proxy/internal/message"
)

// describe is all that a handler was told of a request, without what net/http presents differently.
func describe(method, host, target string, header http.Header, body []byte) string {
	for _, name := range []string{"Host", "Content-Length", "Trailer", "Expect"} {
		header.Del(name)
	}

	// net/http keeps empty crumbs.
	header.Set("Cookie", strings.NewReplacer(";", "", " ", "").Replace(header.Get("Cookie")))

	return fmt.Sprintf("%q %q %q %q %q", method, host, target, header, body)
}

func mirror(_ context.Context, request *message.Request, responder message.Responder) (err error) {
	var body []byte

	if request.Body != nil {
		if body, err = io.ReadAll(request.Body); err != nil {
			return err
		}
	}

	header := http.Header{}
	for _, field := range request.Header {
		header[field.Name] = append(header[field.Name], field.Value)
	}

	seen := describe(request.Method, request.Host, request.Target, header, body)
	responder.Begin(http.StatusOK, message.Header{{Name: "Seen", Value: seen}}, 0)

	return nil
}

// startReference runs net/http's server.
func startReference(t testing.TB) *server {
	reference := &http.Server{Protocols: new(http.Protocols), ErrorLog: log.New(io.Discard, "", 0), DisableGeneralOptionsHandler: true}
	reference.Protocols.SetUnencryptedHTTP2(true)

	reference.Handler = http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		if err != nil || isLetThrough(request, body) {
			panic(http.ErrAbortHandler)
		}

		writer.Header().Set("Seen", describe(request.Method, request.Host, request.RequestURI, request.Header, body))
	})

	listener := listen(t)
	go reference.Serve(listener)
	t.Cleanup(func() { reference.Close() })

	return &server{address: listener.Addr()}
}

// isLetThrough finds the bad requests that net/http leaves to its handler.
func isLetThrough(request *http.Request, body []byte) bool {
	for _, value := range request.Header["Content-Length"] {
		if length, err := strconv.ParseUint(value, 10, 63); err != nil || int(length) != len(body) {
			return true
		}
	}

	target := request.RequestURI
	validTarget := message.IsTarget(target) || target == "*" && request.Method == http.MethodOptions || request.Method == http.MethodConnect

	return !validTarget || !httpguts.ValidHeaderFieldName(request.Method) || !httpguts.ValidHostHeader(request.Host)
}

// isStricterOnPurpose finds the fields that RFC 9113 forbids and that net/http's handler cannot see.
func isStricterOnPurpose(field string) bool {
	name, value, _ := strings.Cut(field, "=")
	mustHaveValue := strings.HasPrefix(name, ":") || name == "te"

	return value != message.TrimSpace(value) || mustHaveValue && value == "" || name == "host"
}

// ask sends a request twice, so that the second uses the header table, and returns what the handler saw.
func ask(t *testing.T, s *server, fields []string, body []byte, partSize int) (seen []string) {
	c := s.dial(t)
	defer c.conn.Close()

	for _, id := range []uint32{1, 3} {
		c.head(id, len(body) == 0, fields...)

		for rest := body; len(rest) > 0; {
			part := rest[:min(len(rest), partSize)]
			rest = rest[len(part):]
			c.WriteData(id, len(rest) == 0, part)
		}

		if seen = append(seen, c.awaitSeen(id)); seen[0] == "refused" {
			break
		}
	}

	return seen
}

func (c *client) awaitSeen(id uint32) string {
	for {
		frame, err := c.ReadFrame()
		if timeout, ok := err.(net.Error); ok && timeout.Timeout() {
			c.t.Fatal("the server is silent")
		} else if err != nil {
			return "refused"
		}

		switch head, isHead := frame.(*http2.MetaHeadersFrame); {
		case frame.Header().Type == http2.FrameGoAway:
			return "refused"
		case frame.Header().StreamID != id:
		case frame.Header().Type == http2.FrameRSTStream:
			return "refused"
		case isHead && head.PseudoValue("status") == "200":
			return head.Fields[slices.IndexFunc(head.Fields, func(field hpack.HeaderField) bool { return field.Name == "seen" })].Value
		case isHead && head.PseudoValue("status") != "100":
			return "refused"
		}
	}
}

// FuzzRequestsAgree holds the server to what net/http makes of the same request.
func FuzzRequestsAgree(f *testing.F) {
	for _, fields := range [][]string{
		fieldsOf("GET", "/a%20b?c=%zz", "accept=a", "accept=b", "x-a_b-c=", "te=trailers"),
		fieldsOf("POST", "//a", "content-length=3", "expect=100-continue", "cookie=a=b", "cookie=c"),
		fieldsOf("OPTIONS", "*", "trailer=a"),
		fieldsOf("HEAD", "/%2", "upgrade=h2c"),
		{":method=CONNECT", ":authority=h:1"},
	} {
		f.Add(strings.Join(fields, "\n"), []byte(nil), uint8(0))
		f.Add(strings.Join(fields, "\n"), []byte("abc"), uint8(1))
	}

	ours, reference := start(f, mirror), startReference(f)

	f.Fuzz(func(t *testing.T, lines string, body []byte, partSize uint8) {
		fields := strings.Split(lines, "\n")

		// net/http takes only one TE field, and only in lower case.
		oddTE := strings.Count("\n"+lines, "\nte=") > strings.Count("\n"+lines+"\n", "\nte=trailers\n") || strings.Count(lines, "\nte=") > 1
		if len(lines)+len(body) > 900 || oddTE || slices.ContainsFunc(fields, isStricterOnPurpose) {
			t.Skip()
		}

		want := ask(t, reference, fields, body, maxFrameSize)
		if got := ask(t, ours, fields, body, int(partSize)+1); !slices.Equal(got, want) {
			t.Errorf("for %q with the body %q\n    ours: %s\nnet/http: %s", fields, body, got, want)
		}
	})
}

// FuzzFrames sends any bytes after the preface. The server must answer in valid frames, end when the
// client does, and hand a request to its handler only if net/http's Framer finds it in the input.
func FuzzFrames(f *testing.F) {
	var seed bytes.Buffer

	c := &client{Framer: http2.NewFramer(&seed, nil)}
	c.encoder = hpack.NewEncoder(&c.block)
	c.get(1, "/70000")
	c.post(3, "/echo", "content-length=2")
	c.WriteDataPadded(3, false, pattern[:2], make([]byte, 3))
	c.WriteSettings(window(9), http2.Setting{ID: http2.SettingHeaderTableSize, Val: headerTableSize})
	c.head(3, true, "a=b")
	c.get(5, "/wait")
	c.WriteWindowUpdate(0, 1000)
	c.WritePriority(7, http2.PriorityParam{StreamDep: 1})
	c.WriteRSTStream(5, http2.ErrCodeCancel)
	c.WritePing(false, farewell)
	c.WriteGoAway(0, http2.ErrCodeNo, nil)
	f.Add(seed.Bytes())

	server := start(f, func(ctx context.Context, request *message.Request, responder message.Responder) error {
		if known := request.Target == "/wait" || request.Target == "/echo" && request.Body != nil; !known {
			request.Target = "/70000"
		}

		return site(ctx, request, responder)
	}, func(config *Config) { config.Logger = crashingLogger })

	f.Fuzz(func(t *testing.T, input []byte) {
		c := server.dial(t)

		go func() {
			c.conn.Write(input)
			c.conn.(*net.UnixConn).CloseWrite()
		}()

		for valid, closed := validHeads(input), map[uint32]bool{}; ; {
			frame, err := c.ReadFrame()
			if failure, broken := err.(net.Error); err == io.EOF || broken && !failure.Timeout() {
				return
			} else if err != nil {
				t.Fatal(err)
			}

			header := frame.Header()
			if head, ok := frame.(*http2.MetaHeadersFrame); ok && head.PseudoValue("status") == "200" && valid != nil && !valid[header.StreamID] {
				t.Fatalf("stream %d was served", header.StreamID)
			}

			isContent := header.Type == http2.FrameData || header.Type == http2.FrameHeaders
			if isContent && closed[header.StreamID] {
				t.Fatalf("%v follows the end of its stream", header)
			}

			if header.Type == http2.FrameRSTStream || isContent && header.Flags.Has(http2.FlagDataEndStream) {
				closed[header.StreamID] = true
			}
		}
	})
}

// validHeads returns the streams in which the Framer's own decoding finds a valid head. It returns nil
// if the Framer gives up at an invalid head with a CONTINUATION, for which we reset only that stream.
func validHeads(input []byte) map[uint32]bool {
	framer, valid := http2.NewFramer(nil, bytes.NewReader(input)), map[uint32]bool{}
	framer.SetMaxReadFrameSize(maxFrameSize)
	framer.ReadMetaHeaders = hpack.NewDecoder(headerTableSize, nil)

	for {
		frame, err := framer.ReadFrame()

		_, isHead := frame.(*http2.MetaHeadersFrame)
		_, ofStream := err.(http2.StreamError)

		switch {
		case isHead && err == http2.ConnectionError(http2.ErrCodeProtocol):
			return nil
		case err != nil && !ofStream:
			return valid
		case isHead:
			valid[frame.Header().StreamID] = true
		}
	}
}

// crashingLogger crashes the test when the server logs a panic.
var crashingLogger = slog.New(slog.NewTextHandler(crashingWriter{}, &slog.HandlerOptions{Level: slog.LevelError}))

type crashingWriter struct{}

func (crashingWriter) Write(line []byte) (int, error) { panic(string(line)) }
